"""Schedules for a graph that exceeds the cache, in which lists stream past and no kernel misses."""
