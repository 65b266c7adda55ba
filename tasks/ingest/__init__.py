"""Reads and checks what the actuary gives: the close file, tables, the curve and policies."""
