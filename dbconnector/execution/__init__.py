"""Runs a request: describe, build, transact, collect the results."""
