"""Checks and exports files, and changes none."""
