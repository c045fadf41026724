"""Lifetime loads of a layout in a climate, with PyWake as the wake engine."""
