# Writes accuracy.json: lme4's fits of the bundled table. Run from this folder.
library(lme4)
wide <- read.csv("../../remeta/datasets/rapid_tests.csv")
long <- with(wide, data.frame(
  study = study, strip = as.numeric(test == "strip"), sens = rep(1:0, each = nrow(wide)),
  right = c(tp, tn), wrong = c(fn, fp)
))
long$spec <- 1 - long$sens
fit <- function(terms) {
  found <- glmer(as.formula(paste("cbind(right, wrong) ~ 0 +", terms)), long, binomial)
  list(
    coef = unname(fixef(found)), se = unname(sqrt(diag(as.matrix(vcov(found))))),
    variances = as.data.frame(VarCorr(found))$vcov[1:2], loglik = as.numeric(logLik(found))
  )
}
long$sens_strip <- long$sens * long$strip
long$spec_strip <- long$spec * long$strip
jsonlite::write_json(list(
  lme4 = as.character(packageVersion("lme4")),
  un = fit("sens + spec + (0 + sens + spec | study)"),
  diag = fit("sens + spec + (0 + sens + spec || study)"),
  test = fit("sens + sens_strip + spec + spec_strip + (0 + sens + spec | study)")
), "accuracy.json", digits = 10, auto_unbox = TRUE, pretty = TRUE)
