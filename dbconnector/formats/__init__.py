"""Rows to reply bytes, a chunk at a time."""
