"""`thiele experience`: reads a study and its histories, and writes the tables and the page."""
