"""The equation as a sum of terms, its discretization, and what is measured of a field."""
