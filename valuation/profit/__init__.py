"""The profit test and the embedded value."""
