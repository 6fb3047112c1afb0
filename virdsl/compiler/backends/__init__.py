"""From an update plan to the text of a numpy module."""
