"""Frames onward, from the archive: to other receivers, and through NATS JetStream."""
