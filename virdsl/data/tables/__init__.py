"""Cells and tables, before they mean anything to a model."""
