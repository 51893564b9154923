# Writes selection.json: metafor's step-function selection models and its PET and PEESE, on tables
# of the metadat package, whose help pages credit their authors.
# From the root of the repository: Rscript tests/reference/selection.R
suppressMessages({
  library(metafor)
  library(jsonlite)
})
options(warn = -1)
effects <- function(d, x) data.frame(y = as.numeric(d$yi), v = d$vi, x = as.numeric(scale(x)))
odds <- function(d) escalc("OR", ai = ai, n1i = n1i, ci = ci, n2i = n2i, data = d)
tables <- list(
  hackshaw1998 = effects(dat.hackshaw1998, dat.hackshaw1998$year),
  bangertdrowns2004 = effects(dat.bangertdrowns2004, dat.bangertdrowns2004$year),
  hartmannboyce2018 = with(dat.hartmannboyce2018, effects(
    escalc("RR", ai = x.nrt, n1i = n.nrt, ci = x.ctrl, n2i = n.ctrl), log(n.nrt))),
  li2007 = effects(odds(dat.li2007), dat.li2007$year)
)
sides <- c(larger = "greater", smaller = "less", "two-sided" = "two.sided")
case <- function(table, steps, direction = "larger", rhs = "1", ratios = NULL) {
  plain <- rma(as.formula(paste("y ~", rhs)), v, data = tables[[table]], method = "ML")
  held <- c(1, if (is.null(ratios)) steps * NA else ratios)
  fit <- selmodel(plain, "stepfun", alternative = sides[[direction]], steps = steps, delta = held,
    control = list(optimizer = "BFGS", reltol = 1e-15, maxit = 5000, ndeps = rep(1e-5, plain$p + 1 + length(held))))
  list(
    table = table, steps = I(steps), direction = direction, rhs = rhs, ratios = I(held[-1]),
    beta = I(c(fit$beta)), se = I(fit$se), tau2 = fit$tau2, delta = I(fit$delta[-1]),
    loglike = c(logLik(fit)), statistic = fit$LRT, studies = fit$ptable$k
  )
}
cases <- list(
  case("hackshaw1998", 0.025), case("hackshaw1998", c(0.05, 0.1, 0.5)),
  case("hackshaw1998", 0.05, "two-sided"), case("hackshaw1998", 0.025, rhs = "x"),
  case("hackshaw1998", c(0.025, 0.5), ratios = c(0.5, 0.2)),
  case("hackshaw1998", c(0.025, 0.5), ratios = c(0.5, NA)),
  case("bangertdrowns2004", c(0.025, 0.5), rhs = "x"), case("bangertdrowns2004", c(0.05, 0.5), "two-sided"),
  case("bangertdrowns2004", 0.5, "smaller"), case("hartmannboyce2018", c(0.025, 0.1, 0.5), rhs = "x"),
  case("li2007", 0.025, "smaller")
)
extrapolated <- lapply(tables, function(d) lapply(c(PET = "sei", PEESE = "vi"), function(x) {
  with(regtest(y, v, data = d, model = "lm", predictor = x), c(est, ci.lb, ci.ub))
}))
answers <- list(version = as.character(packageVersion("metafor")), tables = tables, cases = cases, pet_peese = extrapolated)
writeLines(toJSON(answers, digits = I(12), auto_unbox = TRUE, dataframe = "columns", na = "null"), "tests/reference/selection.json")
