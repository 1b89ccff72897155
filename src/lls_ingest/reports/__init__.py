"""Reports on the stations, from the daily files alone."""
