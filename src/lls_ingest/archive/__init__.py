"""The archive directory: reading, writing and repairing the daily files, and quarantine."""
