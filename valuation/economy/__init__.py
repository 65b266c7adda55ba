"""Economic scenarios: random interest and an equity index, under the pricing measure."""
