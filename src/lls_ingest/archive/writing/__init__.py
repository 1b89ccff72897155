"""Appending to the daily files, and repairing them."""
