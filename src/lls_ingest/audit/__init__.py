"""Runs the method of `quality` on the archive: for the command, and day by day for the daemon."""
