"""Whether a home has any feasible schedule, and if not, by how much it falls short."""
