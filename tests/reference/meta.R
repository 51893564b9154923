# Writes meta.json: the meta package's answers under its RevMan 5 settings, and its tests of
# asymmetry. The tables are from the metadat package, whose help pages credit their authors.
# From the root of the repository: Rscript tests/reference/meta.R
suppressMessages({
  library(meta)
  library(metadat)
  library(jsonlite)
})
options(warn = -1)
risks <- function(d) with(d, data.frame(events1 = ai, n1 = n1i, events2 = ci, n2 = n2i))
tables <- list(
  nielweise2007 = risks(dat.nielweise2007), egger2001 = risks(dat.egger2001),
  graves2010 = risks(dat.graves2010), li2007 = risks(dat.li2007),
  bcg = with(dat.bcg, data.frame(events1 = tpos, n1 = tpos + tneg, events2 = cpos, n2 = cpos + cneg))
)
means <- with(dat.normand1999, data.frame(n1 = n1i, mean1 = m1i, sd1 = sd1i, n2 = n2i, mean2 = m2i, sd2 = sd2i))
binary <- function(d, sm) with(d, metabin(events1, n1, events2, n2, sm = sm))
continuous <- function() with(means, metacont(n1, mean1, sd1, n2, mean2, sd2, sm = "SMD"))
bias <- function(fit, method) metabias(fit, method.bias = method, k.min = 3)[c("statistic", "df", "p.value")]
pooled <- function(fit) list(
  fixed = c(fit$TE.common, fit$seTE.common), dl = c(fit$TE.random, fit$seTE.random),
  tau2 = fit$tau2, q = fit$Q, i2 = fit$I2
)
answers <- list(version = as.character(packageVersion("meta")), tables = tables, means = means)
answers$bias <- lapply(tables, function(d) list(
  harbord = bias(binary(d, "OR"), "Harbord"), peters = bias(binary(d, "OR"), "Peters"),
  one_arm = bias(with(subset(d, events2 > 0), metaprop(events2, n2, method = "Inverse")), "Peters")
))
g <- with(means, metafor::escalc("SMD", m1i = mean1, sd1i = sd1, n1i = n1, m2i = mean2, sd2i = sd2, n2i = n2))
answers$pustejovsky <- bias(metagen(g$yi, sqrt(g$vi), n.e = means$n1, n.c = means$n2, sm = "SMD"), "Pustejovsky")
invisible(capture.output(settings.meta("RevMan5")))
answers$revman <- lapply(tables, function(d) lapply(c(or = "OR", rr = "RR", rd = "RD"), function(sm) pooled(binary(d, sm))))
answers$smd <- pooled(continuous())
writeLines(toJSON(answers, digits = NA, auto_unbox = TRUE, dataframe = "columns"), "tests/reference/meta.json")
