"""The array files that users bring: their formats, and what their names and columns mean."""
