"""Unit-linked policies in moved markets: their Greeks, hedges and market shocks."""
