"""The exact solver of a grid's limits. ``search`` has the steps, and ``docs/grid.md`` the method."""
