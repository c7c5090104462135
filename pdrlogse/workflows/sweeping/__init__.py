"""Running the members of a sweep on groups of ranks."""
