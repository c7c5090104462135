"""Measuring errors: `verify` for one run, and `converge` for a series of runs."""
