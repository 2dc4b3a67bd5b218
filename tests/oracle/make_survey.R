# Freezes the survey package's answers. From the project's folder:  Rscript tests/oracle/make_survey.R
suppressMessages({library(survey); library(jsonlite)})
options(digits = 15)
answers <- function(d, y, x, group, level, weights, strata, units) {
  design <- svydesign(ids = reformulate(units), strata = reformulate(strata), weights = reformulate(weights), data = d, nest = TRUE)
  inside <- design[d[[group]] == level, ]
  both <- function(fit) cbind(coef(fit), SE(fit))
  list(df = degf(design), subgroup_df = degf(inside), mean = both(svymean(reformulate(y), design, na.rm = TRUE)),
       subgroup_mean = both(svymean(reformulate(y), inside, na.rm = TRUE)),
       gee = both(svyglm(reformulate(x, y), design, family = quasibinomial, epsilon = 1e-14, maxit = 100)),
       subgroup_gee = both(svyglm(reformulate(x, y), inside, family = quasibinomial, epsilon = 1e-14, maxit = 100)),
       linear = both(svyglm(reformulate(x, y), design)))
}
read <- function(...) read.csv(file.path(...))
panel <- transform(read("tests/cases/cohorts/survey-panel/data.csv"), y = as.integer(happy > 1), vstrat = vstrat %% 7)
shared <- "../shared/data"
write_json(list(
  simulated = answers(subset(panel, wave == 2), "y", "firstid", "vpsu", 1, "wtpannr123", "vstrat", "vpsu"),
  nhanes = answers(read(shared, "cohorts/nhanes_2009.csv"), "HI_CHOL", "RIAGENDR", "race", 4, "WTMEC2YR", "SDMVSTRA", "SDMVPSU"),
  nyc = answers(read(shared, "nychanes/nychanes_2013_14.csv"), "hepb_core_ab", "SPAGE", "GENDER", 2, "CAPI_WT", "BOROSTRATUM", "PSUNEST")
), "tests/oracle/survey.json", digits = 12, auto_unbox = TRUE)
