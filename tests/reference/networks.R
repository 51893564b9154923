# Writes networks.json: netmeta's answers on the networks of the metadat package, whose help pages
# credit their authors. From the root of the repository: Rscript tests/reference/networks.R
suppressMessages({
  library(netmeta)
  library(metadat)
  library(jsonlite)
})
options(warn = -1)
risks <- function(study, treatment, events, n) data.frame(study, treatment, events, n)
means <- function(study, treatment, mean, sd, n) data.frame(study, treatment, mean, sd, n)
long <- function(d, form, study, ...) {
  arms <- do.call(rbind, lapply(1:3, function(j) do.call(form, unname(c(d[study], d[paste0(c(...), j)])))))
  subset(na.omit(arms), treatment != "")
}
arms <- list(
  hasselblad1998 = with(dat.hasselblad1998, risks(study, trt, xi, ni)),
  baker2009 = with(dat.baker2009, risks(id, treatment, exac, total)),
  dogliotti2014 = with(dat.dogliotti2014, risks(study, treatment, stroke, total)),
  dong2013 = with(dat.dong2013, risks(id, treatment, death, randomized)),
  gurusamy2011 = with(dat.gurusamy2011, risks(study, treatment, death, n)),
  pagliaro1992 = with(dat.pagliaro1992, risks(study, trt, xi, ni)),
  woods2010 = with(dat.woods2010, risks(author, treatment, r, N)),
  linde2015 = long(dat.linde2015, risks, "id", "treatment", "resp", "n"),
  senn2013 = with(dat.senn2013, means(study, treatment, mi, sdi, ni)),
  franchini2012 = long(dat.franchini2012, means, "Study", "Treatment", "y", "sd", "n"),
  stowe2010 = long(dat.stowe2010, means, "id", "t", "y", "sd", "n")
)
answer <- function(fit) {
  dl <- fit("DL")
  # On some networks netmeta stops, because the REML fit of one pair does not converge.
  reml <- tryCatch(fit("REML"), error = function(e) NULL)
  split <- netsplit(dl)
  list(
    treatments = dl$trts,
    common = list(estimate = dl$TE.common, se = dl$seTE.common),
    dl = list(estimate = dl$TE.random, se = dl$seTE.random, tau2 = dl$tau2, pi_upper = dl$upper.predict),
    reml = if (!is.null(reml)) list(estimate = reml$TE.random, se = reml$seTE.random, tau2 = reml$tau2),
    q = c(dl$Q, dl$Q.heterogeneity, dl$Q.inconsistency),
    df = c(dl$df.Q, dl$df.Q.heterogeneity, dl$df.Q.inconsistency),
    pscore = unname(netrank(dl, small.values = "undesirable")$ranking.random[dl$trts]),
    split = data.frame(
      pair = split$comparison, direct = split$direct.random$TE, indirect = split$indirect.random$TE,
      pvalue = split$compare.random$p, share = split$prop.random
    )
  )
}
of_arms <- function(d, measure) {
  pairs <- if (measure %in% c("md", "rom")) {
    pairwise(treatment, mean = mean, sd = sd, n = n, studlab = study, data = d, sm = toupper(measure))
  } else if (measure == "irr") {
    pairwise(treatment, event = events, time = time, studlab = study, data = d, sm = "IRR")
  } else {
    pairwise(treatment, event = events, n = n, studlab = study, data = d, sm = toupper(measure), allstudies = TRUE)
  }
  c(list(measure = measure, data = d), answer(function(method) netmeta(pairs, method.tau = method)))
}
cases <- lapply(arms, function(d) of_arms(d, if ("events" %in% names(d)) "or" else "md"))
with_events <- subset(arms$hasselblad1998, !study %in% study[events == 0])
cases$rr <- of_arms(with_events, "rr")
cases$rd <- of_arms(with_events, "rd")
cases$irr <- of_arms(transform(with_events, time = n, n = NULL), "irr")
cases$irr$reml <- NULL
cases$rom <- of_arms(transform(arms$franchini2012, mean = mean + 10), "rom")
pairs <- with(dat.linde2016, data.frame(studlab = id, treat1, treat2, TE = lnOR, seTE = selnOR))
# For contrasts alone, and for rates, netmeta's REML lacks the covariance that it has from arms (on
# hasselblad1998 its tau2 is 0.4614 against 0.4502), so it is left out.
cases$linde2016 <- c(list(data = pairs), answer(function(method) {
  if (method == "DL") with(pairs, netmeta(TE, seTE, treat1, treat2, studlab))
}))
writeLines(
  toJSON(list(version = as.character(packageVersion("netmeta")), cases = cases),
    digits = I(12), auto_unbox = TRUE, dataframe = "columns", na = "null"),
  "tests/reference/networks.json"
)
