"""The evidence that a plan is the equilibrium."""
