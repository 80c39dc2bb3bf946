"""Step 1: find the files, and open each as batches of rows."""
