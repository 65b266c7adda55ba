"""A static portfolio of simple assets, fitted to the liabilities' payments by least squares."""
