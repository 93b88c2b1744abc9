"""Arrays, errors, size limits, summaries, sweeps, and what plots share."""
