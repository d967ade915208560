"""Books of trades: their models, and CSV in and out."""
