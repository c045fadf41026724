"""From the outputs of simulations to rows: for a dataset, for a prediction, or as bare DELs."""
