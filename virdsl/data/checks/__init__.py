"""What a model requires of its data."""
