"""The expression graph that terms and schemes are written in, and that every back end can run."""
