"""Option chains, as exchanges and vendors write them."""
