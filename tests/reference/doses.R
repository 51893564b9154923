# Writes doses.json: metafor's one-stage fits of the bundled table, with rates' covariances by hand.
suppressMessages(library(metafor))
d <- read.csv("../../remeta/datasets/tea.csv")
d$y <- log(d$rr)
d$se <- log(d$upper / d$lower) / (2 * qnorm(0.975))
cube <- function(x) pmax(x, 0)^3
d$bend <- (cube(d$dose) - cube(d$dose - 3) * 7 / 4 + cube(d$dose - 7) * 3 / 4) / 49
studies <- split(d, factor(d$study, unique(d$study)))
# Every study is taken to be of rates, whose fitted cases have a closed form.
V <- bldiag(lapply(studies, function(s) {
  fitted <- sum(s$cases) * s$n * s$rr / sum(s$n * s$rr)
  scaled <- s$se[-1] / sqrt(1 / fitted[1] + 1 / fitted[-1])
  block <- outer(scaled, scaled) / fitted[1]
  diag(block) <- s$se[-1]^2
  block
}))
rows <- do.call(rbind, lapply(studies, function(s) {
  transform(s, a = dose - dose[1], b = bend - bend[1], south = region == "south")[-1, ]
}))
fit <- function(formula, ...) {
  res <- rma.mv(formula, V, data = rows, ..., control = list(rel.tol = 1e-10))
  list(coef = unname(coef(res)), se = res$se, variances = res$tau2, rho = res$rho)
}
curve <- ~ 0 + a + b | study
jsonlite::write_json(digits = NA, pretty = TRUE, path = "doses.json", list(
  reml = fit(y ~ 0 + a + b, random = curve, struct = "GEN"),
  ml = fit(y ~ 0 + a + b, random = curve, struct = "GEN", method = "ML"),
  common = fit(y ~ 0 + a + b),
  region = fit(y ~ 0 + a + b + I(a * south) + I(b * south), random = curve, struct = "GEN")
))
