"""A sensor's bytes as other programs saved them: reading, probing and replaying."""
