"""Induced counts of every small connected shape, and how they compare with chance."""
