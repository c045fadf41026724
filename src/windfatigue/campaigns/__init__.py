"""Simulation campaigns: planning, wakes, running and validation."""
