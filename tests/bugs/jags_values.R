# Writes jags_values.json: what JAGS itself gives for each density and function that has a translation.
# Run it in this folder, with rjags and jsonlite installed: Rscript jags_values.R
suppressMessages({library(rjags); library(jsonlite)})
for (module in c("dic", "mix", "glm")) load.module(module, quiet = TRUE)
arrays <- list(m = c(0.2, 0.8), x = c(3, 1, 2), W = matrix(c(2, 0.5, 0.5, 1), 2), A = matrix(c(1, 4, 2, -3, 0, 5), 2))
used <- function(text) arrays[names(arrays) %in% strsplit(text, "[^A-Za-z]+")[[1]]]
run <- function(body, data, name) {
  model <- jags.model(textConnection(sprintf("model { %s\n z ~ dnorm(0, 1) }", body)), data, quiet = TRUE)
  as.vector(jags.samples(model, name, 1, progress.bar = "none")[[name]])
}

laws <- list(
  "dbern(0.3)" = 1, "dbeta(2, 3)" = 0.4, "dbetabin(2, 3, 7)" = 4, "dbin(0.3, 7)" = 4, "dbinom(0.3, 7)" = 0,
  "dcat(x)" = 3, "dchisqr(3)" = 1.5, "dchisq(2.5)" = 1.5, "ddexp(1, 4)" = 1.5, "dexp(4)" = 1.5, "df(3, 5)" = 1.5,
  "dgamma(3, 4)" = 1.5, "dgen.gamma(3, 4, 0.5)" = 1.5, "dggamma(3, 4, 2)" = 0.5, "dlnorm(1, 4)" = 1.5,
  "dlogis(1, 4)" = 1.5, "dnegbin(0.3, 5)" = 4, "dnbinom(0.3, 2.5)" = 4, "dnorm(1, 4)" = 1.5, "dpar(3, 0.5)" = 1.5,
  "dpois(3)" = 4, "dt(1, 4, 5)" = 1.5, "dunif(-1, 3)" = 1.5, "dweib(2, 4)" = 1.5,
  "dnorm(1, 4) T(0, 2)" = 1.5, "dgamma(3, 4) T(, 2)" = 1.5, "dt(0, 4, 1) T(0,)" = 1.5,
  "dordered.logit(0.5, m)" = 2, "dordered.probit(0.5, m)" = 3,
  "dmnorm(m, W)" = c(1, 2), "dmnorm.vcov(m[], W[,])" = c(1, 2), "dmulti(3 * m, 5)" = c(2, 3),
  "ddirch(m)" = c(0.3, 0.7), "dwish(W, 4)" = matrix(c(1, 0.2, 0.2, 3), 2)
)
densities <- lapply(names(laws), function(law) {
  deviance <- run(paste("y ~", law), c(list(y = laws[[law]]), used(law)), "deviance")
  list(law = law, y = laws[[law]], log_density = -deviance / 2)
})

expressions <- c(
  "-2^2 + 2^3^2 / 4 - (1 - 2)", "abs(-1.5)", "arccosh(1.5)", "arcsinh(-1.5)", "arctanh(0.3)", "cos(1)", "cosh(1)",
  "cloglog(0.3)", "equals(x[2], 1)", "exp(1)", "icloglog(0.3)", "ifelse(x[3] > 1 && x[1] != 2, 10, 20)", "0 || 2",
  "ilogit(0.3)", "log(3)", "logfact(3)", "loggam(2.5)", "logit(0.3)", "phi(0.3)", "pow(-2, 3)", "round(1.4)",
  "round(2.5)", "round(3.5)", "round(-2.5)", "sin(1)", "sinh(1)", "sqrt(2)", "step(0)", "step(x[1] - 4)", "tan(1)",
  "tanh(1)", "trunc(2.7)", "trunc(-2.7)", "inprod(x[1:2], x[2:3])", "logdet(W)", "max(x)", "min(x[1], x[3], 7)",
  "mean(A)", "prod(x)", "sd(x[])", "sum(A, x)", "length(x)", "inprod(dim(A), m)", "sum(rep(3, 2))",
  "x[1:2] %*% inverse(W) %*% x[2:3]", "x %*% t(A) %*% m", "inprod(sort(x), c(1, 10, 100))", "inprod(rank(x), 1:3)",
  "inprod(order(x), x)", "pnorm(1, 0, 4)", "plogis(1, 0, 4)", "pexp(1, 4)", "dnorm(1, 0, 4)", "dpois(2, 3)",
  "dbin(2, 0.3, 7)", "logdensity.norm(1, 0, 4)", "logdensity.pois(2, 3)", "logdensity.bin(2, 0.3, 7)",
  "(x[2] - 1) * log(x[2] - 1)", "interp.lin(2.25, sort(x), A[1, ] + x)", "interp.lin(-1, m, x[2:3])",
  "interp.lin(9, m, x[2:3])"
)
functions <- lapply(expressions, function(text) list(expression = text, value = run(paste("v <-", text), used(text), "v")))

rows <- function(items) paste(vapply(items, toJSON, "", auto_unbox = TRUE, digits = 12), collapse = ",\n")
writeLines(sprintf(
  '{"source": "JAGS %s, by Martyn Plummer, through jags_values.R",\n"arrays": %s,\n"densities": [\n%s\n],\n"functions": [\n%s\n]}',
  jags.version(), toJSON(arrays), rows(densities), rows(functions)
), "jags_values.json")
