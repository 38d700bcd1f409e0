"""The benu command."""
