"""What a sweep consists of, and what its folder holds. Nothing here communicates."""
