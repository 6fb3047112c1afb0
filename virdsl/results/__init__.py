"""What follows from the record of a run."""
