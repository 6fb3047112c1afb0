"""Metropolis moves."""
