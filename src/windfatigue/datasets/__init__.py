"""Datasets: how they are described, stored, checked, filtered and split."""
