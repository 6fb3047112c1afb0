"""From the updates to a whole module."""
