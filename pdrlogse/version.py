"""The release."""

__version__ = "1.1.0"
