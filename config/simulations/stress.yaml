name: stress
description: >-
  Our own design, for the situations that the papers' designs leave out: dropout that depends strongly on
  the last outcome, alone and with small samples, a rare outcome and an ordinal outcome. `by` is left to its
  default, except in the scenario that shows what one shared model costs.
replicates: 1000
block_size: 50
quick: {replicates: 20, only: [strong MAR, ordinal]}

scenario:
  population:
    generator: park_park_shin
    n_subjects: 1000
    means: [[0.7, 0.6, 0.5], [0.7, 0.8, 0.9]]
    correlation: 0.45
  missingness: [{kind: mar, rates: [0.25, 0.333333], slope: -2.5}]
  imputation:
    methods: [latent, fcs, dual, quasi]
    n_imputations: 20
  analyses:
    - {name: main, formula: y ~ time * arm, association: independence}
  terms: ["time:arm"]

factors:
  situation:
    strong MAR:
    strong MAR, arms together:
      imputation: {by: false}
    100 subjects:
      population: {n_subjects: 100, means: [[0.5, 0.45, 0.4], [0.5, 0.6, 0.7]]}
      missingness: [{kind: mar, rates: [0.15, 0.2], slope: -1.5}]
    rare outcome:
      population: {n_subjects: 600, means: [[0.05, 0.07, 0.10], [0.05, 0.05, 0.05]], correlation: 0.3}
      missingness: [{kind: mar, rates: [0.15, 0.2], slope: 1.5}]
    ordinal:
      population:
        generator: ordinal
        n_subjects: 400
        correlation: 0.55
        shares:
          - [[0.10, 0.25, 0.35, 0.30], [0.12, 0.28, 0.34, 0.26], [0.15, 0.30, 0.33, 0.22]]
          - [[0.10, 0.25, 0.35, 0.30], [0.20, 0.34, 0.30, 0.16], [0.35, 0.37, 0.20, 0.08]]
      missingness: [{kind: mar, rates: [0.25, 0.333333], slope: [[1.0, 1.0], [-1.0, -1.0]]}]
