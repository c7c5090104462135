"""What users call: simulations, runs in folders, ground states and studies of accuracy."""
