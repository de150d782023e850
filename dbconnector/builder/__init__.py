"""Pure functions from a request and a table description to SQL and parameters."""
