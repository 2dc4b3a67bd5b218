name: schizophrenia-simulated
description: >-
  Simulated data, not patients: an ordinal trial drawn from the published mixed-model estimates of the NIMH
  Schizophrenia Collaborative Study, with its published dropout counts.

data:
  path: ../data/schizophrenia-simulated.csv
  id: id
  columns: {week0: 0, week1: 1, week3: 3, week6: 6}  # a wide file: column -> time
  time: week
  outcome: severity
  covariates: [drug]

imputation:
  methods: [latent, quasi]
  n_imputations: 50
  by: drug

analyses:
  - name: main
    model: mixed
    formula: severity ~ sqrt(week) * drug
    random: 1 + sqrt(week)
  - name: marginal
    model: gee
    formula: severity ~ sqrt(week) * drug
    association: log_or_exchangeable

published:
  - source: The values that these data were simulated from
    analysis: main
    method: latent
    values:
      sqrt(week): -0.882
      drug: 0.058
      sqrt(week):drug: -1.695
      var[Intercept]: 6.998
      cov[Intercept,sqrt(week)]: -1.509
      var[sqrt(week)]: 2.009

labels: {drug=0: placebo, drug=1: drug}
