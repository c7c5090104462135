"""The grid, its bases and pencils, exact sums, and the interface that a back end implements."""
