# Times metafor for speed.py. Reads the name of a task on each line, and answers in seconds per call.
suppressMessages(library(metafor))
bundled <- function(name) read.csv(file.path(commandArgs(TRUE)[1], paste0(name, ".csv")))
meat <- bundled("meat")
fit <- function() rma(logRR, sigma2, mods = ~type, data = meat)
res <- fit()
schools <- bundled("schools")
catheters <- bundled("catheters")
nested <- function(d, ...) rma.mv(effect, var, random = ~ 1 | district / school, data = d, ...)
levels <- nested(schools)
# Tables that the two sides hand each other.
exchange <- function(name) file.path(commandArgs(TRUE)[2], paste0(name, ".csv"))
write.csv(dat.mccurdy2020, exchange("mccurdy"))
craft <- rcalc(ri ~ var1 + var2 | study, ni = ni, data = dat.craft2003)
usable <- !is.na(craft$dat$yi)
usable[usable] <- rowSums((is.na(craft$V) & lower.tri(craft$V, TRUE))[usable, usable]) == 0
write.csv(transform(craft$dat, pair = var1.var2)[usable, ], exchange("craft"))
write.csv(unclass(craft$V)[usable, usable], exchange("craft-cov"), row.names = FALSE)
tables <- new.env()
given <- function(name) {
  if (is.null(tables[[name]])) tables[[name]] <- read.csv(exchange(name))
  tables[[name]]
}
tmb <- function(d) {
  glmmTMB::glmmTMB(effect ~ 1 + (1 | district / school), dispformula = ~ 0 + offset(log(var)), data = d, REML = TRUE)
}
passive <- rma(effect, var, data = bundled("passive_smoking"), method = "ML")
sloped <- function(struct, ...) {
  rma.mv(effect ~ x, var, random = ~ x | group, struct = struct, data = given("slopes"), ...)
}
binomials <- function(d) {
  long <- data.frame(study = d$X, side = rep(c("sens", "spec"), each = nrow(d)), right = c(d$tp, d$tn), wrong = c(d$fn, d$fp))
  suppressWarnings(suppressMessages(lme4::glmer(cbind(right, wrong) ~ 0 + side + (0 + side | study), long, family = binomial)))
}
tasks <- list(
  spline = function() {
    rma.mv(y ~ 0 + a + b, unname(as.matrix(given("doses-cov"))), random = ~ 0 + a + b | study, struct = "GEN", data = given("doses"))
  },
  glmer = function(table) binomials(given(table)),
  network = function() {
    pairs <- meta::pairwise(treatment, event = events, n = n, studlab = study, data = given("network"), sm = "OR")
    netmeta::netmeta(pairs, method.tau = "REML")
  },
  `selmodel 1` = function() selmodel(passive, "stepfun", steps = 0.025),
  `selmodel 3` = function() selmodel(passive, "stepfun", steps = c(0.025, 0.1, 0.5)),
  un = function() sloped("GEN", sparse = TRUE),
  diag = function() sloped("GDIAG", sparse = TRUE),
  fit = fit,
  schools = function() nested(schools),
  `schools limits` = function() confint(levels),
  `sparse 1000` = function() nested(given("1000"), sparse = TRUE),
  `tmb 1000` = function() tmb(given("1000")),
  `tmb 100000` = function() tmb(given("100000")),
  mccurdy = function() {
    rma.mv(yi, vi, mods = ~condition, data = dat.mccurdy2020, sparse = TRUE,
           random = list(~ 1 | article / experiment / sample / id, ~ 1 | pairing))
  },
  outcomes = function() {
    rma.mv(effect, var, mods = ~ 0 + outcome, random = ~ outcome | trial, struct = "UN", data = given("outcomes"))
  },
  odds = function() {
    suppressWarnings(rma.glmm(measure = "OR", ai = events1, n1i = n1, ci = events2, n2i = n2, data = catheters, model = "CM.EL"))
  },
  proportions = function() rma.glmm(measure = "PLO", xi = events2, ni = n2, data = catheters),
  confint = function() confint(res, type = "PL"),
  permutest = function() permutest(res, iter = 1000, progbar = FALSE),
  influence = function() influence(res)
)
cat(format(packageVersion("metafor")), "\n")
flush(stdout())
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  # An argument may follow the name, after a colon.
  parts <- strsplit(line, ":")[[1]]
  calls <- 0
  start <- Sys.time()
  repeat {
    do.call(tasks[[parts[1]]], as.list(parts[-1]))
    calls <- calls + 1
    elapsed <- as.numeric(Sys.time() - start, units = "secs")
    if (elapsed > 0.3) break
  }
  cat(elapsed / calls, "\n")
  flush(stdout())
}
