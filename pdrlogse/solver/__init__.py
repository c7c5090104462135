"""A case made into grid, equation, scheme and state, and stepped through time."""
