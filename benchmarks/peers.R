# Times one of R's jobs, and prints its seconds:  Rscript benchmarks/peers.R JOB FILE.csv
suppressMessages({library(geepack); library(mice); library(ordinal); library(jomo)})
arguments <- commandArgs(trailingOnly = TRUE)
d <- read.csv(arguments[2])
model <- obese ~ female + I(age - 12) + I((age - 12)^2)
seconds <- function(work, times = 1) median(replicate(times, system.time(work())[["elapsed"]]))
children <- function() {
  data.frame(lapply(data.frame(matrix(d$obese, ncol = 3, byrow = TRUE)), factor), d[d$occasion == 1, c("female", "base_age")])
}
fit <- function(data, formula = model) {
  environment(formula) <- environment()
  geeglm(formula, binomial, data, id = id, corstr = "unstructured")
}

cat(switch(arguments[1],
  analysis = seconds(function() {
    imputed <- mice(children(), m = 100, seed = 1, printFlag = FALSE)
    summary(pool(lapply(1:100, function(k) {
      d$obese <- as.vector(t(sapply(complete(imputed, k)[1:3], as.integer))) - 1
      fit(d)
    })))
  }),
  gee = seconds(function() fit(d), 5),
  gee_continuous = seconds(function() fit(d, update(model, . ~ . + x)), 5),
  sweep = {
    wide <- children()
    predictors <- with(wide, data.frame(1, female, base_age, (base_age - 10)^2))
    run <- function(sweeps) seconds(function() jomo1cat(wide[1:3], rep(2, 3), predictors, nburn = sweeps, nimp = 1, output = 0))
    (run(220) - run(20)) / 200
  },
  mixed = seconds(function() clmm(ordered(y) ~ sqrt(week) * drug + (1 + sqrt(week) | id), data = transform(d, id = factor(id))))
))
