"""Searching a model's settings with Optuna."""
