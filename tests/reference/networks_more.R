# Writes networks_more.json: netmeta's rare-event, component and consistency analyses of networks
# of the metadat package, whose help pages credit their authors.
# From the root of the repository: Rscript tests/reference/networks_more.R
suppressMessages({
  library(netmeta)
  library(metadat)
  library(jsonlite)
})
options(warn = -1)
risks <- function(study, treatment, events, n) data.frame(study, treatment, events, n)
pairs <- function(d, ...) pairwise(treatment, events, n, studlab = study, data = d, sm = "OR", ...)
rows <- function(m) lapply(split(m, row(m, as.factor = TRUE)), setNames, colnames(m)) |> lapply(as.list)

dong <- with(dat.dong2013, risks(id, treatment, death, randomized))
mh <- netmetabin(pairs(dong), reference.group = "Placebo")

baker <- with(dat.baker2009, risks(study, treatment, exac, total))
baker$study <- paste(baker$study, dat.baker2009$id)
net <- netmeta(pairs(baker, allstudies = TRUE), reference.group = "Placebo")
designs <- decomp.design(net)
additive <- netcomb(net, inactive = "Placebo")
order <- c("Placebo", setdiff(net$trts, "Placebo"))
pdf(NULL)
points <- funnel(net, order = order)
egger <- metabias(metagen(TE.adj, seTE, data = points), method.bias = "Egger")

write_json(list(
  netmeta = as.character(packageVersion("netmeta")),
  dong = dong,
  mh = list(estimate = as.list(mh$TE.common[, "Placebo"]), se = as.list(mh$seTE.common[, "Placebo"]),
            q = mh$Q.inconsistency),
  baker = baker,
  inconsistency = as.list(designs$Q.inc.random[c("Q", "df", "pval")]),
  q_within = designs$Q.het.design$Q,
  q_between = as.vector(tapply(designs$Q.inc.design, names(designs$Q.inc.design), sum)),
  contributions = rows(netcontrib(net, method = "randomwalk")$random),
  components = list(names = additive$comps, estimate = additive$Comp.random,
                    se = additive$seComp.random, q = additive$Q.diff, df = additive$df.Q.diff),
  funnel = list(order = order, centred = points$TE.adj, t = unname(egger$statistic))
), "tests/reference/networks_more.json", digits = NA, auto_unbox = TRUE, dataframe = "columns")
