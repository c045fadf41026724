"""Studies: variants of one run, compared on the same test rows and reported on one page."""
