"""The congestion prices of trees of shared limits, given the price above each tree."""
