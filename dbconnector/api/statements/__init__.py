"""Saved statements: keeping them, trying them and running them."""
