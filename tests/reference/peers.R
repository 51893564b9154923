# Writes peers.json: metafor's and clubSandwich's answers on the bundled data.
# From the root of the repository: Rscript tests/reference/peers.R
suppressMessages({
  library(metafor)
  library(clubSandwich)
  library(jsonlite)
})
read <- function(name) read.csv(file.path("remeta", "datasets", paste0(name, ".csv")))
tight <- list(threshold = 1e-13, tol = 1e-14, maxiter = 5000, stepadj = 0.5)

meat <- read("meat")
anesthesia <- read("anesthesia")
bcg <- escalc("RR", ai = tpos, bi = tneg, ci = cpos, di = cneg, data = read("bcg"))
tables <- list(
  meat = data.frame(y = meat$logRR, v = meat$sigma2, type = meat$type, pair = rep(1:8, 2)),
  anesthesia = data.frame(y = anesthesia$y, v = anesthesia$sigma2),
  bcg = data.frame(y = c(bcg$yi), v = bcg$vi, ablat = bcg$ablat, year = bcg$year, alloc = bcg$alloc,
                   pair = c(1, 1, 2, 2, 2, 3, 4, 4, 5, 6, 6, 7, 7))
)
tables$six <- tables$bcg[c(1, 3, 4, 7, 8, 11), ]
tables$nine <- tables$meat[c(2:5, 10:14), ]

fit <- function(table, rhs, method, ...) {
  data <- tables[[table]]
  if (rhs == "1") return(rma(data$y, data$v, method = method, control = tight, ...))
  rma(y, v, mods = as.formula(paste("~", rhs)), data = data, method = method, control = tight, ...)
}
each <- function(models, methods, describe) {
  out <- list()
  for (model in models) for (method in methods) {
    about <- list(table = model[1], rhs = model[2], estimator = method)
    out[[length(out) + 1]] <- c(about, describe(model[1], model[2], method))
  }
  out
}
coefficients <- function(r) list(beta = I(c(r$beta)), se = I(r$se), p = I(r$pval), lower = I(r$ci.lb), upper = I(r$ci.ub), joint_p = r$QMp)
rows <- function(r, p) list(estimate = r$estimate, se = r$se, pvalue = p, ci_lower = r$ci.lb, ci_upper = r$ci.ub, tau2 = r$tau2)
plain <- list(c("meat", "1"), c("anesthesia", "1"), c("bcg", "1"))
models <- c(plain, list(c("meat", "type"), c("bcg", "alloc + ablat")))
estimators <- c("ML", "REML", "DL", "PM", "HE", "SJ", "HS", "EE")
out <- list(versions = list(metafor = format(packageVersion("metafor")), clubSandwich = format(packageVersion("clubSandwich"))), tables = lapply(tables, as.list))

out$fits <- each(models, estimators, function(table, rhs, method) {
  r <- fit(table, rhs, method)
  found <- list(wald = coefficients(r), t = coefficients(fit(table, rhs, method, test = "t")), tau2 = r$tau2, q = r$QE, q_p = r$QEp, i2 = r$I2 / 100, h2 = r$H2)
  if (method == "EE") return(found)
  search <- list(tol = 1e-14, tau2.max = 1000)
  limits <- function(type) unname(confint(r, type = type, control = search)$random[1, 2:3])
  found[["knapp-hartung"]] <- coefficients(fit(table, rhs, method, test = "knha"))
  found[["knapp-hartung-truncated"]] <- coefficients(fit(table, rhs, method, test = "adhoc"))
  found$q_profile <- limits("QP")
  if (method %in% c("ML", "REML")) found$profile <- limits("PL")
  if (method == "ML") found$criteria <- c(logLik(r), AIC(r), BIC(r))
  if (rhs != "1") found$r2 <- r$R2 / 100
  predicted <- predict(r)
  c(found, list(tau2_se = r$se.tau2, random_effects = ranef(r)$pred, pi = c(predicted$pi.lb[1], predicted$pi.ub[1])))
})

out$permutations <- each(list(c("anesthesia", "1"), c("six", "1"), c("six", "ablat"), c("nine", "type")), c("REML", "DL"), function(table, rhs, method) {
  r <- fit(table, rhs, method)
  list(p = tail(permutest(r, exact = TRUE, progbar = FALSE)$pval, 1))
})
out$joint_permutation <- permutest(fit("six", "ablat + year", "DL"), exact = TRUE, progbar = FALSE)$QMp

out$clusters <- each(list(c("meat", "1"), c("meat", "type"), c("bcg", "ablat + year")), c("REML", "DL", "EE"), function(table, rhs, method) {
  r <- fit(table, rhs, method)
  cov <- vcovCR(r, cluster = tables[[table]]$pair, type = "CR2")
  tests <- coef_test(r, cov, test = "Satterthwaite")
  limits <- conf_int(r, cov)
  found <- list(se = I(tests$SE), df = I(tests$df_Satt), p = I(tests$p_Satt), lower = I(limits$CI_L), upper = I(limits$CI_U))
  if (r$p > 2) found$joint <- unlist(Wald_test(r, constrain_zero(2:3), cov, test = "HTZ")[c("Fstat", "df_denom", "p_val")], use.names = FALSE)
  found
})

out$influence <- each(list(c("meat", "type"), c("bcg", "1"), c("bcg", "ablat + year")), c("REML", "ML", "DL", "EE"), function(table, rhs, method) {
  found <- influence(fit(table, rhs, method))
  with(found$inf, list(student_resid = rstudent, dffits = dffits, cooks_d = cook.d, cov_ratio = cov.r, tau2_deleted = tau2.del, q_deleted = QE.del, hat_diag = hat, dfbetas = unname(as.matrix(as.data.frame(found$dfbs)))))
})

out$sensitivity <- each(plain[-2], c("REML", "DL", "EE"), function(table, rhs, method) {
  r <- fit(table, rhs, method)
  left <- leave1out(r)
  added <- cumul(r, order = tables[[table]]$v)
  filled <- list()
  for (side in c("auto", "left", "right")) for (estimator in c("L0", "R0")) {
    # trimfill stops at an absolute change of 1e-5 in tau2, so it gets the effects in a small unit.
    wide <- rma(1000 * r$yi, 1e6 * r$vi, method = method)
    f <- if (side == "auto") trimfill(wide, estimator = estimator) else trimfill(wide, side, estimator)
    f0 <- rma(f$yi / 1000, f$vi / 1e6, method = method, control = tight)
    filled[[length(filled) + 1]] <- list(side = side, count = estimator, n = f$k0, beta = c(f0$beta), se = f0$se, tau2 = f0$tau2)
  }
  rank <- suppressWarnings(ranktest(r))
  list(leave_one_out = c(rows(left, left$pval), list(q = left$Q, i2 = left$I2 / 100)), cumulative = rows(added, added$pvals), filled = filled, rank = c(rank$tau, rank$pval))
})
tied <- suppressWarnings(ranktest(tables$meat$y, round(tables$meat$v, 3) + 0.001))
out$rank_with_ties <- c(tied$tau, tied$pval)

out$egger <- each(models, c("REML", "DL"), function(table, rhs, method) {
  r <- fit(table, rhs, method)
  test <- function(model) with(regtest(r, model = model), c(zval, pval))
  list(classical = test("lm"), random = test("rma"))
})

parts <- lapply(split(tables$bcg, tables$bcg$alloc), function(d) rma(d$y, d$v, control = tight))
pick <- function(name) unname(sapply(parts, function(r) c(r[[name]])))
between <- rma(pick("beta"), sei = pick("se"), method = "EE")
out$subgroups <- list(levels = names(parts), estimate = pick("beta"), se = pick("se"), tau2 = pick("tau2"), test = c(between$QE, between$QEp))

raw <- data.frame(
  events1 = c(4, 0, 12, 30, 7, 0, 505), n1 = c(123, 25, 12, 77, 40, 31, 88391),
  events2 = c(11, 3, 9, 41, 0, 0, 499), n2 = c(139, 22, 15, 80, 44, 29, 88391),
  mean1 = c(55, 27, 64, 66, 14, 19, 52), sd1 = c(47, 7, 17, 20, 8, 7, 45),
  mean2 = c(75, 29, 119, 137, 18, 18, 41), sd2 = c(64, 4, 29, 48, 11, 4, 34),
  r = c(0.1, -0.45, 0.8, 0, 0.99, 0.33, -0.02), t = c(2.1, -0.4, 5.5, 0, 1.2, -3, 0.7),
  size1 = c(155, 31, 75, 18, 8, 57, 2), size2 = c(156, 32, 71, 18, 13, 52, 4)
)
out$raw <- as.list(raw)
out$effects <- with(raw, {
  counts <- function(measure, ...) escalc(measure, ai = events1, n1i = n1, ci = events2, n2i = n2, ...)
  means <- function(measure, ...) escalc(measure, m1i = mean1, sd1i = sd1, n1i = size1, m2i = mean2, sd2i = sd2, n2i = size2, ...)
  paired <- function(measure) escalc(measure, m1i = mean1, sd1i = sd1, m2i = mean2, sd2i = sd2, ri = r, ni = size2)
  found <- list(
    log_odds_ratio = counts("OR"), log_risk_ratio = counts("RR"), risk_difference = counts("RD"),
    peto_corrected = counts("PETO"), peto = counts("PETO", add = 0, drop00 = TRUE),
    odds_dropped = counts("OR", add = 0.25, drop00 = TRUE),
    log_rate_ratio = escalc("IRR", x1i = events1, t1i = n1, x2i = events2, t2i = n2),
    logit_proportion = escalc("PLO", xi = events1, ni = n1),
    arcsine_proportion = escalc("PAS", xi = events1, ni = n1, add = 0),
    mean_difference = means("MD"), hedges_g = means("SMD"), log_ratio_of_means = means("ROM"),
    smd_from_t = escalc("SMD", m1i = t * sqrt(1 / size1 + 1 / size2), m2i = 0 * t, sd1i = 1 + 0 * t, sd2i = 1 + 0 * t, n1i = size1, n2i = size2),
    paired_change = paired("MC"), paired_standardized = paired("SMCC"),
    fisher_z = escalc("ZCOR", ri = r, ni = size2 + 1)
  )
  lapply(found, function(e) list(effect = c(e$yi), var = c(e$vi)))
})

writeLines(toJSON(out, digits = I(13), auto_unbox = TRUE, na = "null"), "tests/reference/peers.json")
