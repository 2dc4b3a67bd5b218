name: nychanes-2013
description: >-
  The women of NYC HANES 2013-14 (NYC Department of Health and CUNY School of Public Health), unweighted. This
  wave has no herpes test, so hepatitis B core antibody stands in for the 2012 paper's serology.

data:
  download: nychanes-2013  # get it once with `gaussmi download nychanes-2013`
  id: KEY
  where: {GENDER: [2]}
  variables: [hepb_core_ab, insurance_offered, private_insurance]
  covariates: [SPAGE]
  # To leave the question empty for women without a job, instead of imputing it as the paper does:
  # asked_if: {insurance_offered: {OCQ_1: [1, 2]}}

imputation:
  methods: [latent, fcs, conditional]
  n_imputations: 50
  conditional: {tolerance: 0.0325}

analyses:
  - {name: correlations, model: correlations}
  - {name: proportions, model: proportions}
  - {name: insurance, model: gee, formula: private_insurance ~ insurance_offered + hepb_core_ab}

notes:
  missingness: >-
    Whether insurance was offered at work was asked only of people with a job, so it is mostly missing by
    design. Imputing it answers what those women would have said with one.
