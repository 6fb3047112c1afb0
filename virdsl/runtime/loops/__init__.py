"""The loops that run each method."""
