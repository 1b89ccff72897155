"""The end of a day: its manifests, and retention."""
