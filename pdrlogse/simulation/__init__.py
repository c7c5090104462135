"""A case in motion: the one loop, its clock and observers, diagnostics, and the minimiser."""
