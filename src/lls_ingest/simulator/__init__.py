"""A simulated sensor network. Its frames carry the word SIMULATED in their reserved bytes."""
