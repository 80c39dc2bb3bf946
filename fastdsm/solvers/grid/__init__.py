"""The exact solver of a grid's limits. Read ``search`` first, then ``newton`` and ``trees``."""
