"""Graphs as immutable pages in SQLite or Cassandra, and their cache."""
