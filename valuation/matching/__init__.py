"""The assets against the liabilities: payments, durations and key rates."""
