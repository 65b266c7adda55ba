"""Hedges tried on simulated markets and lives."""
