"""Graphs as the engine reads them: ids, degree order, adjacency, statistics."""
