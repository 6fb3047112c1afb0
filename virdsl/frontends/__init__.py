"""Front ends, which write a .vir model from another notation."""
