"""Keeps users' text from running as a formula when a spreadsheet opens a CSV file."""

import pandas as pd


def inert(texts: pd.Series) -> pd.Series:
    """A spreadsheet would run a cell that begins like a formula; an apostrophe keeps it text."""
    return texts.str.replace(r"^([=+\-@\t\r])", r"'\1", regex=True)
