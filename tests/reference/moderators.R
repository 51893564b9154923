# Writes moderators.json: emmeans' marginal means of metafor's fits, and rma.mv's random slopes.
# The tables are from the metadat package, whose help pages credit their authors, or are simulated.
# From the root of the repository: Rscript tests/reference/moderators.R
suppressMessages({
  library(metafor)
  library(emmeans)
  library(jsonlite)
})
options(warn = -1)
writing <- na.omit(with(dat.bangertdrowns2004, data.frame(
  y = yi, v = vi, grade = c("a", "b", "c", "d")[grade], meta = c("no", "yes")[meta + 1],
  feedback = c("no", "yes")[feedback + 1], length, year = year - 1990
)))
plain <- function(table) data.frame(lapply(as.data.frame(table), function(x) if (is.factor(x)) as.character(x) else x))
means <- function(rhs, patsy, term, weights = "equal", at = list()) {
  fit <- rma(as.formula(paste("y ~", rhs)), v, data = writing, test = "knha", control = list(threshold = 1e-12))
  # A linear model lends its design, which remembers a spline's knots.
  grid <- ref_grid(lm(as.formula(paste("y ~", rhs)), writing), data = writing, at = at, vcov. = unname(vcov(fit)))
  grid@bhat <- unname(coef(fit))
  found <- emmeans(grid, term, weights = weights)
  list(
    rhs = patsy, term = I(term), weights = weights, at = at, means = plain(found),
    pairs = plain(pairs(found, adjust = "holm"))
  )
}
cases <- list(
  means("grade + meta + length", "grade + meta + length", "grade"),
  means("grade + meta + feedback", "grade + meta + feedback", "grade", "proportional"),
  means("grade + meta * feedback", "grade + meta * feedback", "grade", "proportional"),
  means("grade + meta * feedback", "grade + meta * feedback", c("meta", "feedback")),
  means("meta * log(length) + grade", "meta * np.log(length) + grade", "meta"),
  means("meta * length + grade", "meta * length + grade", "meta", at = list(length = c(2, 20))),
  means("grade + meta * feedback", "grade + meta * feedback", "meta", at = list(grade = c("a", "c"))),
  means("splines::bs(length, df = 4) + meta", "bs(length, df=4) + meta", "length", at = list(length = c(2, 8, 20))),
  means("year + I(year^2) + grade", "center(year) + I(year**2) + C(grade, Sum)", "year", "proportional", list(year = c(-5, 5)))
)

set.seed(24)
group <- rep(1:25, sample(2:9, 25, TRUE))
k <- length(group)
doses <- data.frame(group, row = 1:k, x = round(runif(k, 0, 4), 2), z = round(rnorm(k), 2), v = round(runif(k, 0.01, 0.08), 3))
doses$y <- with(doses, round(0.3 + rnorm(25, 0, 0.4)[group] + (0.1 + rnorm(25, 0, 0.15)[group]) * x +
  rnorm(25, 0, 0.2)[group] * z + rnorm(k, 0, sqrt(v + 0.02)), 3))
obesity <- with(dat.obrien2003, data.frame(group = study, row = seq_along(study), x = bmi / 10 - 2.5, z = 0,
  escalc("PLO", xi = cases, ni = total)))
names(obesity)[5:6] <- c("y", "v")
tables <- list(writing = writing, doses = doses, obesity = obesity)
slopes <- function(table, columns, structure, method = "REML", rows = FALSE) {
  terms <- list(as.formula(paste("~", paste(columns, collapse = "+"), "| group")))
  fit <- rma.mv(y ~ x, v, random = c(terms, if (rows) list(~ 1 | row)), data = tables[[table]], method = method,
    struct = c(un = "GEN", diag = "GDIAG")[[structure]], control = list(optimizer = "BFGS", reltol = 1e-15, maxit = 5000))
  list(
    table = table, slopes = I(columns), structure = structure, method = tolower(method), rows = rows,
    beta = c(fit$beta), se = fit$se, G = unname(fit$G), sigma2 = if (rows) fit$sigma2
  )
}
fits <- list(
  slopes("doses", "x", "un"), slopes("doses", "x", "diag"), slopes("doses", "x", "un", "ML", TRUE),
  slopes("doses", c("x", "z"), "un", rows = TRUE), slopes("doses", c("x", "z"), "diag", "ML"),
  slopes("obesity", "x", "un"), slopes("obesity", "x", "diag")
)
versions <- lapply(c(metafor = "metafor", emmeans = "emmeans"), function(name) as.character(packageVersion(name)))
answers <- list(versions = versions, tables = tables, means = cases, slopes = fits)
writeLines(toJSON(answers, digits = I(12), auto_unbox = TRUE, dataframe = "columns", null = "null"), "tests/reference/moderators.json")
