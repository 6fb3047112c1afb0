"""Bind and check rows that come in parts."""
