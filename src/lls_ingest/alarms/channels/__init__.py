"""The ways to a person. Each has a `send` that blocks, within a time limit, and returns the other side's answer."""
