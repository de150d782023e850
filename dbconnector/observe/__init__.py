"""One event for each request, and the logs and metrics that it feeds."""
