"""Peak gains and crossovers, over all frequencies."""
