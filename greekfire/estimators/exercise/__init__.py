"""Early exercise: a policy fitted by regression, its price, and a dual upper bound."""
