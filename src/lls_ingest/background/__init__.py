"""Work beside the way of a byte: threads, tasks, and who answers for their failure."""
