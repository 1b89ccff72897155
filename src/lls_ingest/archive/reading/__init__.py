"""Reading files of frames, and following the daily files as they grow."""
