"""One policy by itself, and its course over time."""
