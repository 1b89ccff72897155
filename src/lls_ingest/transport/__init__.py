"""The sockets that sensors send to."""
