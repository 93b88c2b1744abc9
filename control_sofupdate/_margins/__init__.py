"""The gain, phase, delay and disk margins of a loop."""
