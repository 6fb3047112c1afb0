"""With `calibrate`: correct the intervals that mean field makes too narrow, by refitting near the optimum."""
