"""Initial data and potentials, from formulas, arrays and files, made into each rank's part."""
