# Checks that R reads the mice export, and that its own geeglm and pool give our estimates.
#   gaussmi run --example muscatine --export mice
#   Rscript tests/oracle/check_export.R results/muscatine
suppressMessages({library(geepack); library(mice)})
folder <- commandArgs(trailingOnly = TRUE)[1]
source(file.path(folder, "latent/export/mice.R"), encoding = "UTF-8")
fits <- with(imp, geeglm(obese ~ occasion * female, binomial, id = id, corstr = "exchangeable",
                             control = geese.control(epsilon = 1e-8)))
theirs <- summary(pool(fits, dfcom = 4856 - 4))
ours <- subset(read.csv(file.path(folder, "pooled.csv")), method == "latent" & analysis == "time_by_sex")
differences <- c(estimate = max(abs(ours$estimate - theirs$estimate)), std_error = max(abs(ours$std_error - theirs$std.error)),
                 df = max(abs(ours$df / theirs$df - 1)))
print(differences)
stopifnot(differences < 1e-6)
