# Writes simulated_trial.csv, and simulated_trial.json with R's answers on it. It needs no other data.
# Run it from the project's root:  Rscript tests/oracle/make_simulated_trial.R
suppressMessages({
  library(geepack); library(lme4); library(ordinal); library(survey); library(clubSandwich); library(brglm2)
  library(nlme); library(mice); library(numDeriv)
})

# 160 subjects in 16 schools of unequal size, with a score at times 0 to 3. Dropout follows the last score.
set.seed(1)
n <- 160
school <- sort(c(rep(1:16, 4), sample(16, n - 64, TRUE)))
wide <- data.frame(id = 1:n, arm = rbinom(n, 1, 0.45), dose = sample(0:2, n, TRUE), x = round(rnorm(n), 1),
                   school, region = findInterval(school, c(4, 10)), w = sample(5, n, TRUE))
level <- 0.6 * wide$x + rnorm(n) + 0.7 * rnorm(16)[school]
slope <- 0.3 * wide$arm - 0.1 + 0.6 * rnorm(n)
scores <- round(level + outer(slope, 0:3) + 0.9 * matrix(rnorm(4 * n), n), 1)
for (k in 2:4) scores[is.na(scores[, k - 1]) | runif(n) < plogis(-2.6 + 1.1 * (scores[, k - 1] > 0)), k] <- NA
scores[sample(n, 8), 2] <- NA  # gaps
colnames(scores) <- paste0("score", 0:3)
write.csv(cbind(wide, scores), "tests/oracle/simulated_trial.csv", row.names = FALSE, quote = FALSE, na = "")

planned <- data.frame(wide[rep(1:n, each = 4), ], time = 0:3, score = as.vector(t(scores)))
planned <- transform(planned, y = 1 * (score > 0), grade = (score > -1) + (score > 0) + (score > 1.5))
d <- planned[!is.na(planned$score), ]
last <- d[d$time == 3, ]
answer <- function(estimate, covariance, ...)
  list(estimate = unname(estimate), std_error = unname(sqrt(diag(as.matrix(covariance)))), ...)
tight <- list(epsilon = 1e-14, maxit = 100)
families <- list(y = binomial(), score = gaussian())
course <- function(response) reformulate(c("arm", "time", "x", "arm:time"), response)

# GEE. geeglm's own unstructured design numbers visits by row, so pairs are given to it by visit.
pairs <- unlist(lapply(split(d$time, d$id), function(v) if (length(v) > 1) combn(v, 2, paste, collapse = ":")))
gee_fits <- function(response) {
  formula <- course(response)
  environment(formula) <- environment()
  family <- families[[response]]
  control <- geese.control(epsilon = 1e-11, maxit = 200)
  list(independence = geeglm(formula, family, d, id = id, control = control),
       exchangeable = geeglm(formula, family, d, id = id, corstr = "exchangeable", control = control),
       ar1 = geeglm(formula, family, d, id = id, waves = time + 1, corstr = "ar1", control = control),
       unstructured = geeglm(formula, family, d, id = id, corstr = "userdefined", zcor = model.matrix(~ 0 + pairs),
                             control = control))
}
fits <- sapply(names(families), gee_fits, simplify = FALSE)
gee <- sapply(names(families), simplify = FALSE, function(response) lapply(fits[[response]], function(fit) {
  # geepack estimates a scale with the divisor N. A binary response has none, and least squares divides by N - p.
  scale <- if (response == "y") 1 / fit$geese$gamma else nrow(d) / (nrow(d) - 5)
  list(sandwich = answer(coef(fit), vcov(fit)), model = answer(coef(fit), fit$geese$vbeta.naiv * scale))
}))

# CR2, with Satterthwaite's degrees of freedom and Hotelling's joint test.
corrected <- function(fit, cluster) {
  tests <- coef_test(fit, vcov = "CR2", cluster = cluster)
  list(estimate = tests$beta, std_error = tests$SE, df = tests$df_Satt)
}
with_joint_test <- function(fit) {
  joint <- Wald_test(fit, constrain_zero(2:3), vcov = "CR2", cluster = d$id, test = "HTZ")
  contrast <- linear_contrast(fit, "CR2", matrix(c(0, -1, 1, 2, 0), 1), cluster = d$id)
  list(terms = corrected(fit, d$id), joint = c(joint$Fstat, joint$df_denom, joint$p_val),
       contrast = list(estimate = contrast$Est, std_error = contrast$SE, df = contrast$df))
}
alpha <- geeglm(score ~ factor(dose) + time + x, gaussian, d, id = id, corstr = "exchangeable",
                control = geese.control(epsilon = 1e-11, maxit = 200))$geese$alpha
cr2 <- list(
  y = list(independence = with_joint_test(glm(y ~ factor(dose) + time + x, binomial, d, control = tight))),
  score = list(independence = with_joint_test(lm(score ~ factor(dose) + time + x, d)),
               exchangeable = with_joint_test(gls(score ~ factor(dose) + time + x, d,
                                                  corCompSymm(unname(alpha), ~ 1 | id, fixed = TRUE)))))

# Firth's penalty amounts to h / 2 of an event and of a non-event in each row, and the sandwich's meat counts them.
penalized <- glm(course("y"), binomial, d, method = "brglmFit", type = "AS_mean", epsilon = 1e-12, maxit = 500)
X <- model.matrix(penalized)
p <- fitted(penalized)
bread <- solve(crossprod(X * sqrt(p * (1 - p))))
h <- p * (1 - p) * rowSums(X %*% bread * X)
meat <- crossprod(rowsum(X * (d$y - p), d$id)) + crossprod(X * sqrt(h / 2 * (p^2 + (1 - p)^2)))
firth <- list(model = answer(coef(penalized), vcov(penalized)), sandwich = answer(coef(penalized), bread %*% meat %*% bread))

# One visit in clusters, with Liang and Zeger's moment estimate of the correlation. Once each cluster is whitened the
# fit is least squares, whose CR2 is Kauermann and Carroll's correction.
within_clusters <- function(response, is_exchangeable) {
  family <- families[[response]]
  X <- model.matrix(~ arm + x, last)
  beta <- numeric(3)
  sizes <- table(last$school)
  for (iteration in 1:200) {
    fitted <- family$linkinv(drop(X %*% beta))
    sd <- sqrt(family$variance(fitted))
    r <- (last[[response]] - fitted) / sd
    scale <- if (response == "y") 1 else sum(r^2) / (nrow(X) - 3)
    products <- (sum(rowsum(r, last$school)^2) - sum(r^2)) / 2
    alpha <- if (is_exchangeable && iteration > 5) products / (sum(choose(sizes, 2)) - 3) / scale else 0
    whiten <- solve(t(chol(alpha * outer(last$school, last$school, "==") + (1 - alpha) * diag(nrow(X)))))
    design <- whiten %*% (sd * X)
    working <- drop(design %*% beta + whiten %*% r)
    fit <- lm(working ~ 0 + design)
    beta <- coef(fit)
  }
  list(sandwich = answer(beta, vcovCR(fit, last$school, "CR0")), small_sample = corrected(fit, last$school),
       model = answer(beta, scale * solve(crossprod(design))))
}
clusters <- sapply(names(families), simplify = FALSE, function(response)
  list(independence = within_clusters(response, FALSE), exchangeable = within_clusters(response, TRUE)))
clusters$visits <- corrected(lm(course("score"), d), d$school)

# Mixed models. No package here has quadrature for a slope, so the likelihood is also written out on a fixed grid.
# Its parameters are the coefficients, the thresholds, and the variances and covariance themselves.
rule <- statmod::gauss.quad.prob(48, "normal")
written_out <- function(response, has_slope, start) {
  y <- d[[response]]
  n_fixed <- 3 + max(y)
  u <- if (has_slope) as.matrix(expand.grid(rule$nodes, rule$nodes)) else cbind(rule$nodes)
  mass <- if (has_slope) as.vector(outer(rule$weights, rule$weights)) else rule$weights
  u <- u[mass > 1e-12, , drop = FALSE]
  mass <- mass[mass > 1e-12]
  parts <- function(theta, rows) {
    v <- theta[-(1:n_fixed)]
    root <- if (has_slope) chol(matrix(v[c(1, 2, 2, 3)], 2)) else matrix(sqrt(v))
    z <- if (has_slope) cbind(1, rows$time) else matrix(1, nrow(rows))
    slopes <- if (response == "y") theta[2:4] else theta[1:3]
    list(cuts = c(-Inf, if (response == "y") -theta[1] else theta[4:6], Inf),
         eta = drop(as.matrix(rows[c("arm", "time", "x")]) %*% slopes) + z %*% t(u %*% root))
  }
  loss <- function(theta) with(parts(theta, d), {
    each <- plogis(eta - cuts[y + 1]) - plogis(eta - cuts[y + 2])
    -sum(log(exp(rowsum(log(pmax(each, 1e-300)), d$id)) %*% mass))
  })
  theta <- nlminb(start, function(theta) tryCatch(loss(theta), error = function(e) Inf))$par
  covariance <- solve(hessian(loss, theta, method.args = list(d = 0.01, r = 2)))
  # Each subject's P(Y > 0) at time 3 in each arm. Their mean has the estimates' variance and the covariates'.
  risks <- function(theta) sapply(1:0, function(group)
    with(parts(theta, transform(wide, arm = group, time = 3)), plogis(eta - cuts[2]) %*% mass)) %*% cbind(c(1, 0), c(1, -1))
  slopes <- jacobian(function(theta) colMeans(risks(theta)), theta, method.args = list(r = 2))
  list(terms = answer(theta, covariance),
       margins = answer(colMeans(risks(theta)), slopes %*% covariance %*% t(slopes) + cov(risks(theta)) * (n - 1) / n^2))
}
binary <- glmer(y ~ arm + time + x + (1 | id), d, binomial, nAGQ = 25, control = glmerControl(optimizer = "bobyqa"))
graded <- clmm(ordered(grade) ~ arm + time + x + (1 | id), data = transform(d, id = factor(id)), nAGQ = 25)
ours <- c(4:6, 1:3)
mixed <- list(
  y = list(package = answer(fixef(binary), vcov(binary)),
           intercept = written_out("y", FALSE, c(fixef(binary), 2)), slope = written_out("y", TRUE, c(fixef(binary), 2, 0, 0.5))),
  grade = list(package = answer(coef(graded)[ours], vcov(graded)[ours, ours]),
               intercept = written_out("grade", FALSE, c(coef(graded)[ours], 2)),
               slope = written_out("grade", TRUE, c(coef(graded)[ours], 2, 0, 0.5))))

# A survey. The subgroup leaves some sampling units empty.
visits <- data.frame(wide, y0 = 1 * (scores[, 1] > 0), y3 = 1 * (scores[, 4] > 0))
design_of <- function(rows) svydesign(~school, strata = ~region, weights = ~w, data = rows)
of_survey <- function(fit) answer(coef(fit), vcov(fit))
whole <- design_of(planned)
at_end <- subset(whole, time == 3 & !is.na(score))
logistic <- function(design) of_survey(svyglm(course("y"), design, family = quasibinomial, epsilon = 1e-14, maxit = 100))
moments <- svymean(~ y0 + y3 + both, subset(design_of(transform(visits, both = y0 * y3)), !is.na(y3)))
survey <- list(
  df = degf(whole), proportion = of_survey(svymean(~y, at_end)), mean = of_survey(svymean(~score, at_end)),
  interval = as.vector(confint(svyciprop(~y, at_end, method = "xlogit", df = degf(whole)))),
  levels = of_survey(svymean(~ factor(grade), at_end)), by_arm = of_survey(svyby(~y, ~arm, at_end, svymean, covmat = TRUE)),
  correlation = of_survey(svycontrast(moments, quote((both - y0 * y3) / sqrt(y0 * (1 - y0) * y3 * (1 - y3))))),
  logistic = logistic(whole), linear = of_survey(svyglm(course("score"), whole)),
  subgroup_proportion = of_survey(svymean(~y, subset(at_end, x >= 0.5))), subgroup_logistic = logistic(subset(whole, x >= 0.5)))

# Mantel and Haenszel's odds ratio and test.
stratified <- mantelhaen.test(table(last$arm, last$y, last$region), correct = FALSE)
three <- mantelhaen.test(table(last$dose, last$y, last$region))
cmh <- list(odds_ratio = unname(c(stratified$estimate, stratified$conf.int)),
            test = unname(c(stratified$statistic, stratified$p.value)), three_arms = unname(c(three$statistic, three$p.value)))

# Chained equations, and a regression at the last visit.
chained <- function(response, method, m = 400) {
  outcomes <- data.frame(matrix(planned[[response]], n, byrow = TRUE))
  if (response == "y") outcomes[] <- lapply(outcomes, factor)
  imputed <- mice(cbind(outcomes, wide[c("arm", "x")]), m, method = c("", rep(method, 3), "", ""), maxit = 8, seed = 1,
                  printFlag = FALSE)
  pooled <- pool(with(imputed, glm(X4 ~ arm + x, family = families[[response]])))$pooled
  c(m = m, as.list(pooled[c("estimate", "b", "t")]))
}

packages <- c("geepack", "lme4", "ordinal", "survey", "clubSandwich", "brglm2", "nlme", "mice")
jsonlite::write_json(
  list(versions = sapply(packages, function(package) as.character(packageVersion(package)), simplify = FALSE),
       gee = gee, cr2 = cr2, firth = firth, clusters = clusters, mixed = mixed, survey = survey, cmh = cmh,
       mice = list(y = chained("y", "logreg"), score = chained("score", "norm"))),
  "tests/oracle/simulated_trial.json", digits = I(10), auto_unbox = TRUE)
