"""Predictions over HTTP, by MLflow's scoring protocol."""
