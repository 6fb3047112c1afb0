"""One Gaussian vector, which terms of any smooth shape reach through linear predictors."""
