"""The case: its schema, how it is read and written, and the built-in cases."""

DEFAULT_CASE = "pendulum-2d"
