"""What modems wrap around a sensor's bytes, a file each. No I/O, and nothing here knows the time."""
