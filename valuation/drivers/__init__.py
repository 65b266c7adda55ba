"""Random drivers of the rates: their paths, their affine structure, and the errors of simulation."""
