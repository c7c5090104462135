"""Stationary states: the lowest, the nearest, their branches and their stability."""
