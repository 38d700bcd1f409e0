"""The optimisations, each a function from plan to plan."""
