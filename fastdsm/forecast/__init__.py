"""Tomorrow's demand from past readings, and a budget for its error."""
