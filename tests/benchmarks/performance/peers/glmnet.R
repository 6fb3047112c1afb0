# Argument: the family. Everything else is cv.glmnet's default: the lasso, ten folds, up to 100 penalties.
need("glmnet")
set.seed(1)
# A small fit first, so that loading R's code is not timed.
invisible(cv.glmnet(data$X[1:200, 1:5], data$y[1:200], family = arguments[1]))

began <- now()
fit <- cv.glmnet(data$X, data$y, family = arguments[1])
write_array("seconds", now() - began)
write_array("b", coef(fit, s = "lambda.min")[-1])
cat(sprintf("glmnet %s\n", packageVersion("glmnet")))
