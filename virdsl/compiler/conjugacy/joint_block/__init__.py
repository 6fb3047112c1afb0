"""One Gaussian block for all the variables that meet in linear predictors, whatever smooth terms those enter."""
