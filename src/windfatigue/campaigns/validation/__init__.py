"""Simulations and their model against a site's SCADA (Haghi et al. 2024, sections 3.5 to 3.8)."""
