# The R peers' side of a case. Each function does the timed work, and returns a function for the log-likelihood.
arguments <- commandArgs(trailingOnly = TRUE)
tool <- arguments[1]
case <- arguments[2]
folder <- arguments[3]
if (!requireNamespace(tool, quietly = TRUE)) quit(status = 3)
suppressMessages(library(tool, character.only = TRUE))
data.table::setDTthreads(0)

run_clvtools <- function(log) {
  data <- clvdata(log, date.format = "ymd", time.unit = "week", name.id = "customer_id", name.date = "date", name.price = NULL)
  if (case %in% c("static", "continuous")) {
    names <- setdiff(names(covariates), "customer_id")
    data <- SetStaticCovariates(data, covariates, covariates, names, names, name.id = "customer_id")
  } else if (case %in% c("calendar", "panel")) {
    data <- SetDynamicCovariates(data, covariates, covariates, "z", "z", name.id = "customer_id", name.date = "date")
  }
  fit <- (if (case == "ggom") ggomnbd else pnbd)(data, verbose = FALSE)
  options <- list(fit, prediction.end = 52, predict.spending = FALSE, verbose = FALSE)
  if (case != "ggom") options$continuous.discount.factor <- log(1.1) / 52 # it has no discounted purchases
  if (case == "bootstrap") options <- c(options, uncertainty = "boots", num.boots = 100)
  do.call(predict, options)
  function() as.numeric(logLik(fit))
}

# BTYDplus prepares the data, and leaves Pareto/NBD's maximum likelihood to BTYD.
run_btydplus <- function(log) {
  table <- elog2cbs(data.frame(cust = log$customer_id, date = log$date), units = "week")
  params <- BTYD::pnbd.EstimateParameters(table[, c("x", "t.x", "T.cal")])
  BTYD::pnbd.PAlive(params, table$x, table$t.x, table$T.cal)
  BTYD::pnbd.ConditionalExpectedTransactions(params, 52, table$x, table$t.x, table$T.cal)
  function() BTYD::pnbd.cbs.LL(params, table[, c("x", "t.x", "T.cal")])
}

purchases <- data.table::fread(file.path(folder, "log.csv"), colClasses = list(Date = "date"))
covariates <- switch(case,
  continuous = ,
  static = data.table::fread(file.path(folder, "customers.csv")),
  calendar = ,
  panel = data.table::fread(file.path(folder, paste0(case, ".csv")), colClasses = list(Date = "date"))
)
if (case == "calendar") { # CLVTools takes a calendar only as a row for each customer and week; that isn't timed
  covariates <- covariates[, list(customer_id = unique(purchases$customer_id)), by = c("date", "z")]
}
run <- if (tool == "CLVTools") run_clvtools else run_btydplus
seconds <- system.time(log_likelihood <- run(purchases))[["elapsed"]]
cat(sprintf('\n{"seconds": %f, "log_likelihood": %f}\n', seconds, log_likelihood()))
