"""Reading runs, drawing them, and measuring their accuracy."""
