"""What policies have done, held against what a basis expects, and the rates that would fit it."""
