"""Draws and variational factors, by family."""
