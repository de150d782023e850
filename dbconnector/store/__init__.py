"""The service's own tables: users, connections and grants."""
