"""`ground_state`, `stationary_state`, `branch` and `stability`."""
