"""First schedules for the active-set methods."""
