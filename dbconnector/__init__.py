"""DBConnector: a SQL-over-REST proxy."""

__version__ = "1.0.0"
