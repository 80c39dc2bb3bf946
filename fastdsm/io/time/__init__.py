"""Dates, times of day and clocks, as meter files, price files and tables write them."""
