"""Which station a frame is from, and how each station is doing. No I/O, and the caller gives the time."""
