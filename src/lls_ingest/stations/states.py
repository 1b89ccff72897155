"""The states of a station, the best first, and their codes."""

STATES = ("ok", "degraded", "silent")
OK, DEGRADED, SILENT = range(3)
