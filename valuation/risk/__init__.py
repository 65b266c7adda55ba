"""Systematic risk: what uncertainty about the bases does to the reserve."""
