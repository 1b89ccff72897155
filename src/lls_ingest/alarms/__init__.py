"""Alarms. `topics`, `judge` and `wording` do no I/O and are given the time; `dispatcher` runs them and the channels."""
