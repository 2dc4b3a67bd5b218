# Times one of R's jobs, and prints its seconds:  Rscript benchmarks/peers.R JOB FILE.csv
suppressMessages({library(geepack); library(mice); library(ordinal)})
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
  ordinal = seconds(function() {
    wide <- data.frame(lapply(data.frame(matrix(d$y, ncol = 8, byrow = TRUE)), ordered), arm = d$arm[d$time == 0])
    imputed <- mice(wide, m = 50, seed = 1, printFlag = FALSE)
    fits <- lapply(1:50, function(k) {
      d$y <- ordered(as.vector(t(sapply(complete(imputed, k)[1:8], as.integer))))
      clm(y ~ arm * time, data = d)
    })
    pool.scalar(sapply(fits, coef)["arm:time", ], sapply(fits, function(one) vcov(one)["arm:time", "arm:time"]))
  }),
  responders = seconds(function() {
    wide <- reshape(d[c("PATIENT", "THERAPY", "BASVAL", "VISIT", "HAMDTL17")], direction = "wide",
                    idvar = c("PATIENT", "THERAPY", "BASVAL"), timevar = "VISIT")
    imputed <- mice(transform(wide[-1], THERAPY = factor(THERAPY)), m = 500, method = "norm", seed = 1, printFlag = FALSE)
    summary(pool(with(imputed, glm(HAMDTL17.7 <= 0.5 * BASVAL ~ THERAPY, binomial))))
  }),
  ranks = seconds(function() {
    wide <- reshape(d, direction = "wide", idvar = c("id", "gender"), timevar = "time")
    imputed <- mice(transform(wide[-1], gender = factor(gender)), m = 100, method = "pmm", seed = 1, printFlag = FALSE)
    summary(pool(with(imputed, lm(rapi.24 ~ gender))))
  }),
  outcomes = seconds(function() {
    ordinal <- c("y5", "y6", "y7")
    d[ordinal] <- lapply(d[ordinal], ordered)
    wide <- reshape(d, direction = "wide", idvar = c("id", "arm"), timevar = "time")
    imputed <- mice(wide[-1], m = 20, seed = 1, printFlag = FALSE, nnet.MaxNWts = 10000)
    summary(pool(with(imputed, glm(y1.5 <= 20 & y2.5 <= 22 & y5.5 <= 2 ~ arm, binomial))))
  }),
  mixed = seconds(function() clmm(ordered(y) ~ sqrt(week) * drug + (1 + sqrt(week) | id), data = transform(d, id = factor(id))))
))
