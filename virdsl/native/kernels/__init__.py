"""What compiled updates call. Each file is compiled once, when a model first needs it.

A kernel does the usual case alone. Where its input is improper or nearly singular it sets `w.trouble`, and the numpy
update, which knows how to mend or report that, takes the step instead. Trouble never depends on a random number.
"""
