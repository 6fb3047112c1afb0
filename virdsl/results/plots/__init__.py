"""Pictures of fits and of models."""
