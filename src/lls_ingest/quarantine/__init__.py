"""Rejected bytes, kept so that a wrong reading of the standard costs no data."""
