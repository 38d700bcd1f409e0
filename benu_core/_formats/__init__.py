"""Users' files as tables of edges and vertices."""
