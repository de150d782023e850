"""Demo data and least-privilege logins, a folder for each engine. Installed as `dbconnector.sql`."""
