"""Finding faulty measurements and operating states. Rows are flagged, never deleted."""
