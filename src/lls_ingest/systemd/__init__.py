"""systemd's side of the service: notifications, what the units say, and the handover from one process to the next."""
