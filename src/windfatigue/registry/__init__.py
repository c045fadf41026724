"""Tracking, packaging and promotion of models. The only package that imports MLflow."""
