"""The scalar normal family, whole or truncated."""
