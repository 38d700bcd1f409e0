"""Tools for working on BENU. Nothing here is installed."""
