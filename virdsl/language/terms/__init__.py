"""Formula notation, in which a model says which columns of a table make up a data variable."""
