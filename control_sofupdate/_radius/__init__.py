"""Stability radii: searches give upper bounds, and proofs give lower ones.

`search` and `proof` do not import each other. What they share lies at this level
(`channel`, `directions`), as do the modules that call both (`bracket`, `complex`,
`structured`).

Every constant says what rests on it. "Soundness" means that a change can make `lower`
too large, or `upper` unattained. "Effort only" means that a change can cost time or
widen a bracket, but cannot make it wrong.
"""
