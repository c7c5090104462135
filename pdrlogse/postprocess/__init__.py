"""Reading finished runs, drawing them and exporting them."""
