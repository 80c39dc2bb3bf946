"""Newton's method on the slot prices."""
