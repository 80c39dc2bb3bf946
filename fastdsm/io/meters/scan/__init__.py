"""Step 3: take the readings out of every batch, and store them by meter."""
