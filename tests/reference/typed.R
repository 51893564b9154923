# Writes the files in typed/, whose types say more than their cells. The numbers are made up.
# From the root of the repository: Rscript tests/reference/typed.R
library(haven)
setwd("tests/reference/typed")
trials <- data.frame(y = c(0.1, 0.4, 0.2, 0.5), row.names = c("Lee", "Ng", "Roy", "Sato"))
trials$dose <- factor(c(80, 10, 20, 10))
trials$code <- c("007", "010", "011", "012")
trials$centred <- scale(c(1, 2, 3, 4), scale = FALSE)
trials$site <- addNA(factor(c("north", NA, "south", "north")))
trials$size <- bit64::as.integer64(c("5000000000", "12", NA, "-3"))
trials$age <- labelled_spss(c(40, 99, 55, -1), c(refused = 99), na_values = 99, na_range = c(-9, -1))
helper <- function(x) x + 1
save(helper, trials, file = "with_function.RData")
save(trials, file = "ascii.RData", ascii = TRUE)
write.table(data.frame(name = c('The "big" one', "b"), y = 1:2, row.names = c("p", "q")), "quotes.txt")
years <- data.frame(year = c(1999, 2004), quality = labelled(c(1, 3), c(poor = 1, good = 5)))
attr(years$year, "format.stata") <- "%ty"
write_dta(years, "years.dta")
