"""Time steps: sources, staging, merging, windows."""
