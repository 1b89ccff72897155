"""systemd's side of the service: notifications, and the handover from one process to the next."""
