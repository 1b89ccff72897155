"""The way of a byte from a socket to its file. Start reading at `pipeline.py`."""
