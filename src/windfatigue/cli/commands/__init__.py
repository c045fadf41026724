"""One file for each command. Heavy libraries are imported inside the command, on use."""
