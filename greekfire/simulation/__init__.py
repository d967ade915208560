"""Tracing a payoff along a model: one plain walk, and the variations that estimators are built from."""
