"""Closed forms, in terms of plain numbers: they know no contract and no market schema.

A formula is lowered on the host, which does all the NumPy work and makes every choice that changes code. What comes of
that is a `Worth`. It is traced once for each Spec, and its Greeks are derivatives of the trace.
"""
