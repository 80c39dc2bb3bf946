"""What is solved and what comes back: checked, read-only arrays."""
