"""Verdicts on stability, and the H-infinity norm."""
