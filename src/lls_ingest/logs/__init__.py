"""The log: where its lines go, and how it stays bounded."""
