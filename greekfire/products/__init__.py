"""The products, a file each: a contract's fields, its payoffs, its formula and how it ages."""
