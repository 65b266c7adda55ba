"""`thiele change`: the movement between two closes, as waterfalls and a journal."""
