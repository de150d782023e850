"""Connections to callers' databases: a module for each engine, and the pools."""
