"""Books of trades: requests and answers."""
