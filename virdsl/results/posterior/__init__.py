"""Draws, moments and tables of any variable."""
