"""With `calibrate`: integrate over the few variables that mean field treats worst, refitting the rest at each point."""
