"""Rainflow counting, damage-equivalent loads and damage: arrays in, arrays out."""
