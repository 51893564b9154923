# Writes trials.json: the effects of trials as they report, by metafor. Run: Rscript trials.R
library(metafor)
pair <- function(e) c(as.numeric(e$yi), as.numeric(e$vi))
paired <- function(measure) {
  pair(escalc(measure, m1i = 11, sd1i = 4, m2i = 14, sd2i = 5, ni = 30, ri = 0.6))
}
counts <- function(measure) pair(escalc(measure, ai = 12, n1i = 60, ci = 18, n2i = 58))
by_t <- escalc("SMD", m1i = qt(0.015, 83) * sqrt(1 / 40 + 1 / 45), m2i = 0, sd1i = 1, sd2i = 1,
               n1i = 40, n2i = 45)
effects <- list(
  "cross-over md" = paired("MC"),
  "cross-over rom" = paired("ROMC"),
  "smd by p" = pair(by_t),
  "smd from counts" = counts("OR2DL"),
  "or from means" = pair(escalc("D2ORL", m1i = 10, sd1i = 5, n1i = 50, m2i = 13, sd2i = 5, n2i = 50))
)
lines <- sprintf('  "%s": [%s]', names(effects),
                 sapply(effects, function(x) paste(format(x, digits = 15), collapse = ", ")))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "trials.json")
