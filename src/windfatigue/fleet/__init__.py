"""A fleet's accumulated damage, from a model and SCADA: the numbers, and the page of them."""
