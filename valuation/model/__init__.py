"""What is valued and on which assumptions: formulas, tables, products and bases."""
