"""`plot`: pictures and movies of a run, which need no screen."""
