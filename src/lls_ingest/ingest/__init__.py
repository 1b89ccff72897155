"""From senders' bytes to frames for each day's file. No I/O, and the caller gives the time."""
