"""The grid, its decomposition, the transforms and global sums."""
