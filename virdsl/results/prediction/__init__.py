"""Predictions and log-likelihoods, for fitted rows or new ones."""
