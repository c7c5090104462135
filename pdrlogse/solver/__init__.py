"""A case in motion: the problem, the state after a step, the loop, saving and restoring."""
