"""With-profit bonus: the future discretionary benefits, from sums by time of purchase and of payment."""
