"""Write a .vir model from a formula, as in lme4 and brms."""
