"""The survey of errors: its runs, and their true errors."""
