"""A household's best answer to a price."""
