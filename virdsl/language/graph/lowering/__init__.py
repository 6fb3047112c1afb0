"""Give each name its axes, and lower each statement to scalar nodes."""
