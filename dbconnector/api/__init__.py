"""The HTTP surface: a blueprint for each resource, their schemas and their guards."""
