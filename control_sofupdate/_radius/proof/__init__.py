"""Lower bounds. A proof trusts no search, and allows for rounding."""
