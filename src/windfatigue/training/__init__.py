"""From a composed configuration to fitted, evaluated and registered models."""
