name: schizophrenia
description: >-
  Severity of illness in the NIMH Schizophrenia Collaborative Study (Hedeker and Gibbons 1994), with the
  subset and model of Demirtas and Hedeker's paper on ordinal imputation.

data:
  download: schizophrenia  # get it once with `gaussmi download schizophrenia`
  id: id
  time: Week
  outcome: imps79
  cut: [2.5, 4.5, 5.5]  # the seven-point score as four levels
  covariates: [TxDrug]
  visits: [0, 1, 3, 6]
  monotone_only: true

imputation:
  methods: [latent, quasi]
  n_imputations: 50
  by: TxDrug

analyses:
  - name: main
    model: mixed
    formula: imps79 ~ sqrt(Week) * TxDrug
    random: 1 + sqrt(Week)
  - name: marginal
    model: gee
    formula: imps79 ~ sqrt(Week) * TxDrug
    association: log_or_exchangeable

published:
  - source: Demirtas and Hedeker (ordinal), Table I
    analysis: main
    method: quasi
    note: >-
      The paper fixes its first threshold at 0, so its intercept and two thresholds (6.291, 2.793, 5.112) are
      converted to ours. It Gaussianizes the arm with the outcomes, where this study imputes each arm on its own.
    values:
      sqrt(Week): [-0.762, 0.179]
      TxDrug: [0.184, 0.391]
      sqrt(Week):TxDrug: [-1.182, 0.202]
      threshold[1|2]: [-6.291, 0.386]
      threshold[2|3]: -3.498
      threshold[3|4]: -1.179

labels: {imps79: severity, Week: week, TxDrug: treatment, TxDrug=0: placebo, TxDrug=1: drug}
