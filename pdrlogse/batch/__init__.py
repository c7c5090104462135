"""SLURM: writing and submitting a batch script, and looking after the run inside a job."""
