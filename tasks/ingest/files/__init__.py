"""Rows under a header, from files as people and programs write them. `Records` is the way in."""
