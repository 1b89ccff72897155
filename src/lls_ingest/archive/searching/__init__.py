"""Whether a frame is in the daily files already."""
