"""What a channel is, by one catalogue, and what a turbine is, by one description."""
