# Writes small_sample.json: clubSandwich's CR2 tests and brglm2's penalized fit, on simulated data that it holds too.
# Run it from the project's root:  Rscript tests/oracle/make_small_sample.R
suppressMessages({library(clubSandwich); library(brglm2)})
set.seed(8)
d <- data.frame(id = rep(1:40, each = 4), time = 0:3, arm = rep(rep(1:0, c(10, 30)), each = 4), x = round(rnorm(160), 2))
d$y <- rbinom(160, 1, plogis(0.5 * d$x + rep(rnorm(40), each = 4)))
d <- d[d$time == 0 | runif(160) > 0.15, ]
control <- list(epsilon = 1e-14, maxit = 100)
fit <- glm(y ~ arm * factor(time) + x, binomial, d, control = control)
single <- coef_test(fit, vcov = "CR2", cluster = d$id)
joint <- Wald_test(fit, constrain_zero(7:9), vcov = "CR2", cluster = d$id, test = "HTZ")
firth <- glm(y ~ arm * factor(time) + x, binomial, d, method = "brglmFit", type = "AS_mean", epsilon = 1e-12, maxit = 500)
jsonlite::write_json(list(data = d, std_error = single$SE, df = single$df_Satt, p_value = single$p_Satt,
                          joint = c(joint$Fstat, joint$df_denom, joint$p_val), firth = unname(coef(firth))),
                     "tests/oracle/small_sample.json", digits = 10, dataframe = "columns", rownames = FALSE)
