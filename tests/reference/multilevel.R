# Writes multilevel.json: rma.mv's and clubSandwich's answers on tables from the metadat package,
# whose help pages credit each table's authors. From the root: Rscript tests/reference/multilevel.R
suppressMessages({
  library(metafor)
  library(clubSandwich)
  library(jsonlite)
})
cases <- list()
add <- function(name, d, rhs, random, ours, struct = "CS", V = NULL, cluster = NULL, limits = FALSE,
                method = "REML", R = NULL, ...) {
  d <- as.data.frame(lapply(d, function(x) if (is.factor(x)) as.character(x) else c(x)))
  fit <- rma.mv(as.formula(paste("yi ~", rhs)), if (is.null(V)) d$vi else V, random = random, struct = struct,
                data = d, method = method, R = R, control = list(rel.tol = 1e-10, nearpd = FALSE), ...)
  case <- list(data = d, rhs = rhs, random = ours, method = method, beta = c(fit$beta), se = fit$se,
               names = rownames(fit$beta), q = fit$QE,
               variances = c(if (fit$withS) fit$sigma2, if (fit$withG) fit$tau2),
               correlations = if (fit$withG && struct != "DIAG") fit$rho else numeric(0))
  if (!is.null(V)) {
    cells <- which(V != 0, arr.ind = TRUE)
    case$cov <- list(V[cells], cells[, 1] - 1, cells[, 2] - 1)
  }
  if (!is.null(R)) case$known <- list(names = rownames(R[[1]]), values = R[[1]])
  if (!is.null(cluster)) {
    tests <- coef_test(fit, vcov = "CR2", cluster = d[[cluster]])
    case$robust <- list(cluster = cluster, se = tests$SE, df = tests$df)
    case$cooks <- unname(cooks.distance(fit, cluster = d[[cluster]]))
  }
  if (limits) {
    found <- confint(fit, control = list(tol = 1e-9, vc.max = 5))
    case$limits <- t(sapply(found[sapply(found, is.list)], function(x) x$random[1, 2:3]))
    case$effects <- ranef(fit)[[1]][, 1:2]
  }
  cases[[name]] <<- case
}
by <- function(group, by, structure, ...) list(list(group = group, by = by, structure = structure, ...))
plain <- function(...) lapply(c(...), function(group) list(group = group))

schools <- dat.konstantopoulos2011[c("yi", "vi", "district", "school", "year")]
add("konstantopoulos2011", schools, "1", ~ 1 | district / school, plain("district/school"), cluster = "district", limits = TRUE)
add("konstantopoulos2011 cs", schools, "1", ~ school | district, by("district", "school", "cs"), method = "ML")
d <- dat.assink2016[c("yi", "vi", "study", "esid", "deltype")]
add("assink2016", d, "deltype", ~ 1 | study / esid, plain("study/esid"),
    V = unclass(vcalc(vi, cluster = study, obs = esid, data = d, rho = 0.6)), cluster = "study")
d <- escalc("ZCOR", ri = ri, ni = ni, data = subset(dat.crede2010, criterion == "grade"))
add("crede2010", d[c("yi", "vi", "studyid", "sampleid")], "1", ~ 1 | studyid / sampleid, plain("studyid/sampleid"))
d <- escalc("OR", ai = waward, n1i = wtotal, ci = maward, n2i = mtotal, data = dat.bornmann2007)
add("bornmann2007", d[c("yi", "vi", "study", "obs", "type")], "type", ~ 1 | study / obs, plain("study/obs"), method = "ML")
add("bornmann2007 crossed", d[c("yi", "vi", "study", "discipline", "country")], "1",
    list(~ 1 | study, ~ 1 | discipline, ~ 1 | country), plain("study", "discipline", "country"))

V <- bldiag(lapply(split(dat.berkey1998[c("v1i", "v2i")], dat.berkey1998$trial), as.matrix))
d <- dat.berkey1998[c("yi", "vi", "trial", "outcome")]
add("berkey1998 un", d, "0 + outcome", ~ outcome | trial, by("trial", "outcome", "un"), "UN", V, "trial", TRUE)
add("berkey1998 diag", d, "0 + outcome", ~ outcome | trial, by("trial", "outcome", "diag"), "DIAG", V, method = "ML")
add("berkey1998 held", d, "0 + outcome", ~ outcome | trial, by("trial", "outcome", "un", rho = 0.5, variance = c(NA, 0.02)),
    "UN", V, rho = 0.5, tau2 = c(NA, 0.02))

d <- reshape(as.data.frame(dat.ishak2007), direction = "long", idvar = "study", v.names = c("yi", "vi"),
             varying = list(c(2, 4, 6, 8), c(3, 5, 7, 9)))
d <- d[order(d$study, d$time), c("yi", "vi", "study", "time")]
d <- transform(d[!is.na(d$yi), ], visit = paste0("t", time), month = c(3, 6, 12, 24)[time])
V <- unclass(vcalc(vi, cluster = study, time1 = time, data = d, phi = 0.8))
for (s in c("AR", "HAR", "HCS")) {
  add(paste("ishak2007", tolower(s)), d, "0 + visit", ~ time | study, by("study", "time", tolower(s)), s, V)
}
add("ishak2007 car", d, "0 + visit", ~ month | study, by("study", "month", "car"), "CAR", V)
add("ishak2007 un", d, "0 + visit", ~ time | study, by("study", "time", "un"), "UN", V)

d <- escalc("PLO", xi = xi, ni = ni, data = dat.hasselblad1998, add = 0.5, to = "all")
add("hasselblad1998", d[c("yi", "vi", "study", "trt")], "trt", ~ trt | study, by("study", "trt", "cs"), cluster = "study")
d <- dat.kalaian1996[c("yi", "vi", "study", "outcome")]
add("kalaian1996", d, "0 + outcome", ~ outcome | study, by("study", "outcome", "un"), "UN",
    unclass(vcalc(vi, cluster = study, type = outcome, data = d, rho = 0.66)))
d <- escalc("ZCOR", ri = ri, ni = ni, data = dat.lim2014$o_o_unadj)
d <- transform(d, phylogeny = species, esid = seq_along(species))[c("yi", "vi", "article", "esid", "species", "phylogeny")]
d <- d[seq(1, nrow(d), 3), ]
A <- ape::vcv(ape::compute.brlen(dat.lim2014$o_o_unadj_tree), corr = TRUE)
A <- round(A[unique(d$species), unique(d$species)], 6)
add("lim2014", d, "1", list(~ 1 | esid, ~ 1 | phylogeny), plain("esid", "phylogeny"), R = list(phylogeny = A))

write_json(cases, "tests/reference/multilevel.json", digits = NA, dataframe = "columns", auto_unbox = TRUE, na = "null")
