"""How the stations, the host's clock and the daemon itself are doing, for the log and the page."""
