"""Step 4: settle the dates and the clock, on the distinct times of all the files."""
