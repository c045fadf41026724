"""Models of time histories: a model for each operating region, blended."""
