"""High-rate records as rows of instants, for virtual sensing."""
