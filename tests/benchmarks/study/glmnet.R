# Rscript glmnet.R FILE FAMILY ALPHA ROWS COLUMNS SETS
# FILE holds each data set's matrix [y, X] as doubles, by column.
# Prints two lines for each: the coefficients at lambda.1se and at lambda.min, the intercept first.
suppressMessages(library(glmnet))
args <- commandArgs(trailingOnly = TRUE)
sizes <- as.integer(args[4:6])
input <- file(args[1], "rb")
for (number in seq_len(sizes[3])) {
  data <- matrix(readBin(input, "double", sizes[1] * (sizes[2] + 1)), nrow = sizes[1])
  set.seed(number)
  fit <- cv.glmnet(data[, -1], data[, 1], family = args[2], alpha = as.numeric(args[3]))
  for (rule in c("lambda.1se", "lambda.min")) cat(as.vector(coef(fit, s = rule)), "\n")
}
close(input)
