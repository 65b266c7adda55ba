"""Thiele's and Kolmogorov's equations on each policy's own time grid."""
