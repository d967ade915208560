"""From a grid of implied volatilities to its local volatility."""
