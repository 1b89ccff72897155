"""The daemon: wiring, life cycle and systemd."""
