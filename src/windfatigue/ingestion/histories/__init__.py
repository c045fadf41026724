"""High-rate records as rows of samples, for virtual sensing."""
