"""Interest: the yield curve, the short-rate model and the hedge."""
