"""Robust day-ahead demand-side management."""
