"""Export and import of users, connections and grants."""
