"""Reading and writing the files that users hand in and take away."""
