"""Proposes a close file for a company's own extract."""
