"""Step 5: for a block of meters, turn each channel into kWh over intervals."""
