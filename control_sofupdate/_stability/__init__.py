"""Verdicts on stability, certificates and cells."""
