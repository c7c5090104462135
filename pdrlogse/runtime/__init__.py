"""What a process stands on: MPI, the launcher, signals, libraries and the cache."""
