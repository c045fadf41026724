"""From the outputs of simulations to rows: for a database, for a prediction, or as bare DELs."""
