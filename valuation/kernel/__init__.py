"""Turns arithmetic written in plain Python into vector machine code. Knows nothing of insurance."""
