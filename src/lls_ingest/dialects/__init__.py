"""Which of the standard's readings a station uses: learned from its frames, saved, or inferred from a file."""
