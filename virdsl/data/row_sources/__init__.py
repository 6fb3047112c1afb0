"""Read a table or an array a block of rows at a time. One file for each kind of source."""
