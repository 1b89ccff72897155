"""Times when a station is being worked on: it raises no alarm, and reports can leave them out."""
