"""Gibbs, CAVI and SVI as jobs that advance in rounds."""
