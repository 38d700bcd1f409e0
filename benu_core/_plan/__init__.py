"""Execution plans: instructions, optimisations, cost and search."""
