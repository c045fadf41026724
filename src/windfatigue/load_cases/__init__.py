"""Lifetime loads of a set of load cases."""
