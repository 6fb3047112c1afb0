# Rscript mixed_models.R NAME FORMULA FAMILY FOLDER: write one of lme4's data sets, and its fit at lme4's defaults.
given <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(lme4))
rows <- get(given[1])
formula <- as.formula(given[2])
table <- data.frame(y = model.response(model.frame(nobars(formula), rows)))
X <- model.matrix(nobars(formula), rows)[, -1, drop = FALSE]
groups <- sapply(findbars(formula), function(bar) deparse(bar[[3]]))
write.csv(cbind(table, rows[groups], X), file.path(given[4], "rows.csv"), row.names = FALSE)

if (given[3] != "none") {
  invisible(lmer(Reaction ~ Days + (1 | Subject), sleepstudy)) # so that loading R's code is not timed
  used <- system.time(
    fit <- if (given[3] == "gaussian") lmer(formula, rows) else glmer(formula, rows, family = given[3])
  )
  fixed <- data.frame(coef(summary(fit))[, 1:2], seconds = used[["user.self"]] + used[["sys.self"]])
  write.csv(fixed, file.path(given[4], "fit.csv"), row.names = FALSE)
}
