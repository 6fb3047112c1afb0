"""One variable's full conditional as an object, which can be evaluated on data."""
