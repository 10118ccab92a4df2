"""Motors, switches and metal, and the record of what truly happened to them."""
