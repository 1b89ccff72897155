"""Fills gaps in the archive, from other files and from quarantine."""
