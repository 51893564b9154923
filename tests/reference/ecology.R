# Writes ecology.json: metafor's location-scale fits, CR1 errors, AICc and ratios of variability.
suppressMessages(library(metafor))
bundled <- function(name) read.csv(sprintf("../../remeta/datasets/%s.csv", name))
meat <- bundled("meat")
schools <- bundled("schools")
stroke <- bundled("stroke")
scaled <- function(res) {
  limits <- confint(res, alpha = length(res$alpha), control = list(tol = 1e-8))$random
  list(params = c(res$beta, res$alpha), se = c(res$se, res$se.alpha), last_limits = limits[2:3])
}
robustly <- function(res, cluster) {
  found <- robust(res, cluster)
  list(se = found$se, p = found$pval, joint_p = found$QMp)
}
ratio <- function(measure) {
  found <- escalc(measure, m1i = mean1, sd1i = sd1, n1i = n1, m2i = mean2, sd2i = sd2, n2i = n2, data = stroke)
  list(effect = c(found$yi), var = found$vi)
}
nested <- function(...) rma.mv(effect, var, random = ~ 1 | district / school, data = schools, ...)
# Schools of one number stand in for a species, all of which are related.
related <- 0.6^abs(outer(1:11, 1:11, "-"))
dimnames(related) <- list(1:11, 1:11)
schools$row <- seq_len(nrow(schools))
crossed <- rma.mv(effect, var, mods = ~year, data = schools, R = list(school = related), sigma2 = c(NA, 0.02, NA),
                  random = list(~ 1 | district, ~ 1 | school, ~ 1 | row))
jsonlite::write_json(digits = NA, pretty = TRUE, path = "ecology.json", list(
  scale = list(
    reml = scaled(rma(logRR, sigma2, mods = ~type, scale = ~type, data = meat)),
    ml = scaled(rma(effect, var, scale = ~ I(year - 1990), data = schools, method = "ML"))
  ),
  cr1 = list(
    main = robustly(rma(effect, var, mods = ~ year + school, data = schools), schools$district),
    nested = robustly(nested(mods = ~ year + school), schools$district),
    crossed = robustly(crossed, schools$district)
  ),
  aicc = fitstats(nested(method = "ML"))["AICc:", ],
  pet = coef(nested(mods = ~ sqrt(var))),
  peese = coef(nested(mods = ~var)),
  vr = ratio("VR"),
  cvr = ratio("CVR")
))
