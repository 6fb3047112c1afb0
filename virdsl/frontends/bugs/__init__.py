"""Turn a BUGS or JAGS program and its data into a .vir model."""
