"""Ways to value a trade without simulating it: formulas and finite differences."""
