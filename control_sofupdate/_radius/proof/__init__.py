"""Lower bounds. A proof trusts no search, and allows for rounding.

Each module opens with its inequality, its allowance for rounding and its reference.
A proof may choose its free parameters by any heuristic, because the inequality holds
for all of them, and is evaluated afresh for those that were chosen.
"""
