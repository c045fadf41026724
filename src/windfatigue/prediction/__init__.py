"""From a user's files to predictions, prepared as training prepared its rows."""
