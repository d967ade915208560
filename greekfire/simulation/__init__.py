"""The driver, which steps a market and shows each observation to products, and the random numbers behind it."""
