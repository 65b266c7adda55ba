"""The analysis of change: how the figures of one close become those of the next."""
