"""The equation as a sum of terms, and what is measured of a field."""
