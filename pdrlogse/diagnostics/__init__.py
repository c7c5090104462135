"""What is reported about a run: the rows of diagnostics.csv, and the warnings."""
