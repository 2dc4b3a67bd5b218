# Writes answers.json, R's results that the tests compare with. Run it from the project's root, with the
# checking data in ../shared/data:  Rscript tests/oracle/make_answers.R
suppressMessages({library(geepack); library(mice); library(ordinal); library(lme4); library(polycor)})
shared <- function(file) read.csv(file.path("../shared/data", file))
table_of <- function(estimate, error) list(estimate = unname(estimate), std_error = unname(error))
of_gee <- function(fit) table_of(coef(fit), sqrt(diag(vcov(fit))))
long <- function(d, time, y) data.frame(d, visit = match(d[[time]], sort(unique(d[[time]]))), y = d[[y]])

studies <- list(
  muscatine = list(data = long(read.csv("data/muscatine.csv"), "occasion", "obese"),
                   formula = y ~ female + I(age - 12) + I((age - 12)^2), fixed = c("female", "base_age")),
  amenorrhea = list(data = long(shared("amenorrhea/amenorrhea.csv"), "occasion", "amenorrhea"),
                    formula = y ~ dose * occasion, fixed = "dose"),
  smoking = list(data = long(shared("smoking/gruder_smoking.csv"), "time", "quit"),
                 formula = y ~ group * time, fixed = c("group", "race", "tv", "manual")))

gee_answers <- function(study) {
  d <- study$data[!is.na(study$data$y), ]
  # geeglm's own unstructured design numbers visits by row, so pairs are given to it by visit.
  pairs <- unlist(lapply(split(d$visit, d$id), function(v) if (length(v) > 1) combn(v, 2, paste, collapse = ":")))
  control <- geese.control(epsilon = 1e-10, maxit = 200)
  fit <- function(...) of_gee(geeglm(study$formula, binomial, d, id = id, control = control, ...))
  environment(study$formula) <- environment()
  list(independence = fit(corstr = "independence"), exchangeable = fit(corstr = "exchangeable"),
       ar1 = of_gee(geeglm(study$formula, binomial, d, id = id, waves = visit, corstr = "ar1", control = control)),
       unstructured = of_gee(geeglm(study$formula, binomial, d, id = id, corstr = "userdefined",
                                    zcor = model.matrix(~ 0 + pairs), control = control)))
}

tetrachoric_answers <- function(study) {
  wide <- na.omit(matrix(study$data$y, ncol = max(study$data$visit), byrow = TRUE))
  combn(ncol(wide), 2, function(pair) polychor(wide[, pair[1]], wide[, pair[2]]))
}

mice_answers <- function(study, m = 60) {
  d <- study$data
  n_visits <- max(d$visit)
  wide <- data.frame(lapply(data.frame(matrix(d$y, ncol = n_visits, byrow = TRUE)), factor),
                     d[d$visit == 1, study$fixed, drop = FALSE])
  if (!is.null(wide$base_age)) wide$base_age2 <- (wide$base_age - 10)^2
  imputed <- mice(wide, m = m, maxit = 10, seed = 1, printFlag = FALSE)
  environment(study$formula) <- environment()
  fits <- lapply(seq_len(m), function(k) {
    d$y <- as.vector(t(sapply(complete(imputed, k)[seq_len(n_visits)], as.integer))) - 1
    of_gee(geeglm(study$formula, binomial, d, id = id))
  })
  estimates <- sapply(fits, `[[`, "estimate")
  variances <- sapply(fits, `[[`, "std_error")^2
  pooled <- lapply(seq_len(nrow(estimates)), function(k)
    pool.scalar(estimates[k, ], variances[k, ], n = nrow(wide), k = nrow(estimates))[c("qbar", "b", "t", "r", "df", "fmi")])
  list(estimates = t(estimates), variances = t(variances), complete_df = nrow(wide) - nrow(estimates), pooled = pooled)
}

ordinal_answers <- function(d) {
  d <- d[!is.na(d$y), ]
  d$y <- ordered(d$y)
  d$id <- factor(d$id)
  reordered <- function(fit) {
    order <- c(4:6, 1:3)
    c(table_of(coef(fit)[order], sqrt(diag(vcov(fit)))[order]), log_likelihood = as.numeric(logLik(fit)))
  }
  mixed <- clmm(y ~ sqrt(week) * drug + (1 | id), data = d, nAGQ = 25)
  list(clm = reordered(clm(y ~ sqrt(week) * drug, data = d)),
       clmm = c(reordered(mixed), variance = as.numeric(VarCorr(mixed)$id)))
}

glmer_answer <- function(formula, d, order) {
  fit <- glmer(formula, d, binomial, nAGQ = order, control = glmerControl(optimizer = "bobyqa"))
  c(table_of(fixef(fit), sqrt(diag(as.matrix(vcov(fit))))), log_likelihood = as.numeric(logLik(fit)),
    variance = as.numeric(VarCorr(fit)$id))
}

wide <- read.csv("data/schizophrenia-simulated.csv")
simulated <- data.frame(id = rep(wide$id, each = 4), drug = rep(wide$drug, each = 4), week = c(0, 1, 3, 6),
                        y = as.vector(t(wide[3:6])))
real <- with(shared("schizophrenia/schizophrenia.csv"), data.frame(id, drug = TxDrug, week = Week, y = imps79o))
set.seed(1)
spread <- data.frame(id = rep(1:300, each = 6), arm = rep(0:1, each = 900), time = 0:5)
spread$y <- rbinom(1800, 1, plogis(with(spread, -1 - 0.3 * time + arm + 4 * rnorm(300)[id])))

answers <- list(
  versions = lapply(c(geepack = "geepack", mice = "mice", ordinal = "ordinal", lme4 = "lme4", polycor = "polycor"),
                    function(package) as.character(packageVersion(package))),
  gee = lapply(studies[1:2], gee_answers),
  tetrachoric = lapply(studies[1:2], tetrachoric_answers),
  polychoric = combn(3:6, 2, function(pair) polychor(wide[[pair[1]]], wide[[pair[2]]])),
  mice = lapply(studies, mice_answers),
  ordinal = list(simulated = ordinal_answers(simulated), real = ordinal_answers(real)),
  glmer = list(amenorrhea = glmer_answer(y ~ dose * occasion + (1 | id), studies$amenorrhea$data, 25),
               simulated_sd_4 = c(glmer_answer(y ~ arm + time + (1 | id), spread, 60), y = paste(spread$y, collapse = ""))))
jsonlite::write_json(answers, "tests/oracle/answers.json", digits = I(12), auto_unbox = TRUE)
