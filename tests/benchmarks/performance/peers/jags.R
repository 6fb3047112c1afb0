# Arguments: the model file, the variables to keep, chains, warm-up, draws, and whether to load the glm module.
need("rjags")
variables <- strsplit(arguments[2], ",")[[1]]
chains <- as.integer(arguments[3])
if (as.logical(arguments[6])) load.module("glm", quiet = TRUE)
seeds <- lapply(seq_len(chains), function(chain) list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = chain))

began <- now()
model <- jags.model(arguments[1], data, seeds, n.chains = chains, n.adapt = 0, quiet = TRUE)
compiled <- now()
# adapt() does nothing if no sampler adapts, so update() makes up the rest of the warm-up.
warmup <- as.integer(arguments[4])
adapt(model, warmup, end.adaptation = TRUE, progress.bar = "none")
if (model$iter() < warmup) update(model, warmup - model$iter(), progress.bar = "none")
draws <- jags.samples(model, variables, as.integer(arguments[5]), progress.bar = "none")
write_array("seconds", c(compiled - began, now() - compiled))

for (name in variables) write_array(name, draws[[name]])
blas <- if (grepl("openblas", extSoftVersion()[["BLAS"]])) "OpenBLAS" else basename(extSoftVersion()[["BLAS"]])
cat(sprintf("JAGS %s on %s (%s)\n", jags.version(), blas, toString(unique(names(list.samplers(model))))))
