"""Pages for people: studies and the fleet's damage."""
