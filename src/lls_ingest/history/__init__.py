"""What happened: state changes, alarms, maintenance, and the starts and stops of the daemon."""
