"""Neural networks: their layers, and the Lightning loop that trains them all."""
