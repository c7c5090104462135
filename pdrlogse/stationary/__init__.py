"""Stationary states of a given mass: the lowest of all, of a parity, or with a vortex."""
