name: nychanes-2013
description: >-
  NYC HANES 2013-14 (NYC Department of Health and CUNY School of Public Health), analysed as the survey that it is.
  This wave has no herpes test, so hepatitis B core antibody stands in for the 2012 paper's serology.

data:
  download: nychanes-2013  # get it with `gaussmi download nychanes-2013`; do so again if your copy has no weights
  id: KEY
  variables: [hepb_core_ab, insurance_offered, private_insurance]
  covariates: [SPAGE, GENDER]
  weights: CAPI_WT  # of the interview, which everyone gave; the missing blood tests are imputed
  strata: BOROSTRATUM
  cluster: PSUNEST
  # To leave the question empty for people without a job, instead of imputing it as the paper does:
  # asked_if: {insurance_offered: {OCQ_1: [1, 2]}}

imputation:
  n_imputations: 200

analyses:
  - {name: proportions, model: proportions}
  # The paper's subgroup. Chosen here, and not by data.where, it keeps every sampling unit in the variance.
  - {name: women, model: proportions, where: {GENDER: [2]}}
  - {name: correlations, model: correlations, where: {GENDER: [2]}}
  - {name: insurance, formula: private_insurance ~ insurance_offered + hepb_core_ab, where: {GENDER: [2]}}

labels:
  hepb_core_ab: Hepatitis B core antibody
  insurance_offered: Insurance offered at work
  private_insurance: Private insurance

notes:
  missingness: >-
    Whether insurance was offered at work was asked only of people with a job, so it is mostly missing by
    design. Imputing it answers what the others would have said with one.
