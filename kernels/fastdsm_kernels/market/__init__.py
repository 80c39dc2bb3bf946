"""The price side of the game: worst-case errors, the Newton step and bills."""
