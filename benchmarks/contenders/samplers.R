# BTYDplus's side of one family: it prints the seconds, and writes the population's draws by chain.
arguments <- commandArgs(trailingOnly = TRUE)
if (!requireNamespace("BTYDplus", quietly = TRUE)) quit(status = 3)
family <- arguments[1]
log <- read.csv(arguments[2])
split <- as.Date(arguments[3])
sweeps <- as.integer(arguments[4])
cores <- as.integer(arguments[5])

table <- BTYDplus::elog2cbs(data.frame(cust = log$Id, date = as.Date(log$Date)), units = "week", T.cal = split)
sampler <- switch(family,
  pareto_nbd_bayes = BTYDplus::pnbd.mcmc.DrawParameters,
  abe = BTYDplus::abe.mcmc.DrawParameters,
  pareto_ggg = BTYDplus::pggg.mcmc.DrawParameters
)
set.seed(0)
# A sixth is burn-in, as by default. It keeps every customer's draws too, so no thinning at all would slow it down.
burnin <- sweeps %/% 6
seconds <- system.time(
  draws <- sampler(table, mcmc = sweeps - burnin, burnin = burnin, thin = 5, chains = max(cores, 2), mc.cores = cores, trace = sweeps + 1)
)[["elapsed"]]
chains <- lapply(seq_along(draws$level_2), function(chain) data.frame(chain = chain, as.matrix(draws$level_2[[chain]])))
write.csv(do.call(rbind, chains), arguments[6], row.names = FALSE)
cat(sprintf("\n%f\n", seconds))
