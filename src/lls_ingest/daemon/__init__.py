"""The daemon: wiring and life cycle."""
