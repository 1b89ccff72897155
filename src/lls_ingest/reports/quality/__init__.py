"""The results of `quality` as rows, JSON, CSV and a page."""
