"""`thiele backtest`."""
