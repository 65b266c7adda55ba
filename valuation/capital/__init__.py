"""Solvency II: the life shocks, their aggregate and the risk margin."""
