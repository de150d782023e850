"""The OpenAPI document of one caller: their tables and their saved statements."""
