# As `hash`, but exactly this share of the conditions, so rows may change sides as data is added.
method: exact
test: 0.2
