"""Writing, compiling and caching machine code. It knows nothing of graphs."""
