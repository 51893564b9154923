# Times metafor for speed.py. Reads the name of a task on each line, and answers in seconds per call.
suppressMessages(library(metafor))
bundled <- function(name) read.csv(file.path(commandArgs(TRUE)[1], paste0(name, ".csv")))
meat <- bundled("meat")
fit <- function() rma(logRR, sigma2, mods = ~type, data = meat)
res <- fit()
tasks <- list(
  fit = fit,
  confint = function() confint(res, type = "PL"),
  permutest = function() permutest(res, iter = 1000, progbar = FALSE),
  influence = function() influence(res)
)
cat(format(packageVersion("metafor")), "\n")
flush(stdout())
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  calls <- 0
  start <- Sys.time()
  repeat {
    tasks[[line]]()
    calls <- calls + 1
    elapsed <- as.numeric(Sys.time() - start, units = "secs")
    if (elapsed > 0.3) break
  }
  cat(elapsed / calls, "\n")
  flush(stdout())
}
