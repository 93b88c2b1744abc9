"""Gain updates: one method a file, and the choice among them."""
