# Writes counts.json: metafor's answers for counts, users' weights and effect sizes. The tables are
# from the metadat package, whose help pages credit their authors.
# From the root of the repository: Rscript tests/reference/counts.R
suppressMessages({
  library(metafor)
  library(jsonlite)
})
options(warn = -1)
risks <- function(a, n1, c, n2, x = NULL) list(events1 = a, n1 = n1, events2 = c, n2 = n2, x = x)
rates <- function(d) with(d, list(events1 = x1i, time1 = t1i, events2 = x2i, time2 = t2i, x = year - 2000))
tables <- list(
  nielweise2007 = with(dat.nielweise2007, risks(ai, n1i, ci, n2i, year - 2000)),
  hine1989 = with(dat.hine1989, risks(ai, n1i, ci, n2i)),
  graves2010 = with(dat.graves2010, risks(ai, n1i, ci, n2i)),
  egger2001 = with(dat.egger2001[-16, ], risks(ai, n1i, ci, n2i)),
  sparse = risks(c(1, 1, 14, 1, 5, 8, 7, 8, 4, 5), c(407, 414, 1197, 989, 139, 136, 304, 214, 111, 231),
                 c(1, 1, 16, 1, 4, 11, 4, 11, 0, 8), c(422, 407, 1300, 494, 80, 157, 152, 227, 37, 234)),
  nielweise2008 = rates(dat.nielweise2008),
  hart1999 = rates(dat.hart1999),
  pritz1997 = with(dat.pritz1997, list(events = xi, n = ni)),
  controls = with(dat.nielweise2007, list(events = ci, n = n2i, x = year - 2000)),
  stroke = with(dat.hart1999, list(events = x2i, time = t2i)),
  infections = with(dat.nielweise2008, list(events = x1i, time = t1i))
)
tables <- lapply(tables, function(table) as.data.frame(Filter(Negate(is.null), table)))
theirs <- c(events1 = "ai", n1 = "n1i", events2 = "ci", n2 = "n2i", events = "xi", n = "ni", time = "ti")
arguments <- function(name) {
  d <- as.list(tables[[name]][names(tables[[name]]) != "x"])
  setNames(d, if ("time1" %in% names(d)) c("x1i", "t1i", "x2i", "t2i") else theirs[names(d)])
}
two_risks <- names(tables)[1:5]

mh <- list()
for (name in names(tables)[1:7]) for (measure in if (name %in% two_risks) c("OR", "RR", "RD") else c("IRR", "IRD")) {
  fit <- do.call(rma.mh, c(arguments(name), measure = measure))
  mh[[length(mh) + 1]] <- list(table = name, measure = measure, beta = c(fit$beta), se = fit$se, q = fit$QE,
                               i2 = fit$I2 / 100, cmh = fit$MH, bd = fit$BD, tarone = fit$TA,
                               weights = unname(weights(fit)), without = leave1out(fit)$estimate)
}

exact <- list()
glmm <- function(name, measure, ours, rhs = "1", method = "ML") {
  more <- if (measure == "OR") list(model = "CM.EL", control = list(optimizer = "nlminb")) else
    list(nAGQ = 25, control = list(optimizer = "bobyqa"))
  if (measure == "IRR") more$model <- "CM.EL"
  if (rhs != "1") more$mods <- tables[[name]]$x
  fit <- do.call(rma.glmm, c(arguments(name), measure = measure, method = method, more))
  exact[[length(exact) + 1]] <<- list(table = name, measure = ours, rhs = rhs, method = method,
                                      params = c(fit$beta, fit$tau2), se = fit$se)
}
for (name in two_risks[1:4]) glmm(name, "OR", "or")
for (name in c("nielweise2007", "sparse")) glmm(name, "OR", "or", method = "EE")
glmm("nielweise2007", "OR", "or", "x")
for (name in c("nielweise2008", "hart1999")) glmm(name, "IRR", "irr")
for (name in c("pritz1997", "controls")) glmm(name, "PLO", "logit")
glmm("controls", "PLO", "logit", "x")
for (name in c("stroke", "infections")) glmm(name, "IRLN", "log-rate")

effects <- list()
size <- function(ours, measure, inputs, given, ...) {
  found <- do.call(escalc, c(given, measure = measure, list(...)))
  effects[[length(effects) + 1]] <<- list(measure = ours, inputs = inputs, effect = c(found$yi), var = found$vi,
                                          all = "to" %in% names(list(...)))
}
counted <- function(ours, measure, name, ...) size(ours, measure, name, arguments(name), ...)
for (name in c("pritz1997", "controls")) {
  counted("proportion", "PR", name); counted("log-proportion", "PLN", name); counted("ft", "PFT", name)
  counted("logit", "PLO", name, to = "all")
}
for (name in c("stroke", "infections")) { counted("rate", "IR", name); counted("log-rate", "IRLN", name) }
for (name in c("nielweise2008", "hart1999")) counted("ird", "IRD", name)
for (name in c("nielweise2007", "egger2001")) {
  counted("arcsine-diff", "AS", name, add = 0); counted("or", "OR", name, to = "all"); counted("rr", "RR", name, to = "all")
}
with(dat.normand1999, {
  size("mean", "MN", list(mean = m1i, sd = sd1i, n = n1i), list(mi = m1i, sdi = sd1i, ni = n1i))
  size("rpb", "RPB", list(mean1 = m1i, sd1 = sd1i, n1 = n1i, mean2 = m2i, sd2 = sd2i, n2 = n2i),
       list(m1i = m1i, sd1i = sd1i, n1i = n1i, m2i = m2i, sd2i = sd2i, n2i = n2i))
  r <- seq(0.1, 0.9, 0.1)
  size("smcr", "SMCR", list(before = m2i, after = m1i, sd = sd1i, r = r, n = n1i),
       list(m1i = m1i, m2i = m2i, sd1i = sd1i, ri = r, ni = n1i))
})
with(dat.molloy2014, size("cor", "COR", list(r = ri, n = ni), list(ri = ri, ni = ni)))
with(dat.aloe2013, size("pcor", "PCOR", list(t = tval, n = n, predictors = preds), list(ti = tval, ni = n, mi = preds)))
with(dat.bonett2010, for (pair in list(c("alpha", "ABT"), c("alpha-raw", "ARAW"))) {
  size(pair[1], pair[2], list(reliability = ai, items = mi, n = ni), list(ai = ai, mi = mi, ni = ni))
})
pooled <- do.call(rma, c(arguments("pritz1997"), measure = "PFT"))
back <- list(effect = c(pooled$beta), proportion = transf.ipft.hm(c(pooled$beta), list(ni = tables$pritz1997$n)))

bcg <- escalc("RR", ai = tpos, bi = tneg, ci = cpos, di = cneg, data = dat.bcg)
weighted <- list()
for (method in c("REML", "DL", "GENQ", "EE")) for (weights in list(rep(1, 13), 1 / bcg$vi, 1 / sqrt(bcg$vi))) {
  fit <- rma(yi, vi, mods = ~ablat, weights = weights, data = bcg, method = method, control = list(threshold = 1e-13))
  weighted[[length(weighted) + 1]] <- list(method = method, weights = weights, params = c(fit$beta, fit$tau2),
                                           se = fit$se, se_tau2 = fit$se.tau2)
}
write_json(list(tables = tables, mh = mh, exact = exact, effects = effects, back = back, weighted = weighted),
           "tests/reference/counts.json", digits = NA, dataframe = "columns", auto_unbox = TRUE, na = "null")
