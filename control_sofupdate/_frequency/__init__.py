"""The peak gain over all frequencies."""
