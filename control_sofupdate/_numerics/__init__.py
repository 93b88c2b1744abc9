"""Numerical tools that know nothing of plants: timebases, solvers, optimisers."""
