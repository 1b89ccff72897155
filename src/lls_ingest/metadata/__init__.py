"""Station metadata: reading it as people save it, keeping the monthly files, and the ways in."""
