"""The nonlinearity, its energy, and what is measured of a field."""
