"""A synthetic company, built from the product templates."""
