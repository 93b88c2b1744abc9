"""The kinds of plant that have no matrices: delayed, measured and large."""
