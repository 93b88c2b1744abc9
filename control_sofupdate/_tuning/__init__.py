"""Objectives with their gradients, and the one search that minimises them."""
