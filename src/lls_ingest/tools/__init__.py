"""The archive's tools. Each streams its input, and none needs a running daemon."""
