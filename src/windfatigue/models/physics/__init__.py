"""What the physics of a turbine says about a record of wind: summaries and derived series."""
