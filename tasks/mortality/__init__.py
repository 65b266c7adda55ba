"""Fits the Lee-Carter model to a population's files, and writes tables that a close can use."""
