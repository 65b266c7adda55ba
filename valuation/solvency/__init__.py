"""The Solvency II balance sheet and capital, from the sums over the policies and from the assets."""
