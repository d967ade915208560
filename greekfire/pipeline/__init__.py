"""From trades to their figures: prepare a Pricer once, value it on any market, and report."""
