"""The Solvency II quantitative reporting templates: filled, checked and written."""
