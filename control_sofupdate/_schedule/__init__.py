"""Families of plants, their stability envelopes, and gain schedules."""
