"""A run in a folder: how it starts, what it writes, and how it stops and resumes."""
