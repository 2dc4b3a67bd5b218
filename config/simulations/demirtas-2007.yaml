name: demirtas-2007
description: >-
  The 72 scenarios of Demirtas and Hedeker (2007), Tables III and IV, scored on the treatment x time
  coefficient against its population value. The analysis "model errors" has the paper's model-based standard
  errors. The paper's dropout slopes are kept, and each intercept is solved for its stated rates.
replicates: 1000
block_size: 200
quick: {replicates: 20, only: [A EXC MCAR, B IND MCAR, B EXC MAR.STRONG, C AR1 CDD, D EXC MAR.WEAK, D AR1 MNAR.STRONG]}
published: demirtas-2007.csv

scenario:
  population: {generator: park_park_shin, n_subjects: 1000}
  imputation:
    methods: [latent, fcs, dual, quasi]
    n_imputations: 10
  analyses:
    - {name: sandwich errors, formula: y ~ time * arm, association: independence}
    - {name: model errors, formula: y ~ time * arm, association: independence, errors: model}
  terms: ["time:arm"]

factors:
  means:  # placebo, then drug
    A: {population: {means: [[0.7, 0.7, 0.7], [0.7, 0.8, 0.9]]}}
    B: {population: {means: [[0.7, 0.6, 0.5], [0.7, 0.8, 0.9]]}}
    C: {population: {means: [[0.6, 0.7, 0.8], [0.6, 0.8, 0.9]]}}
    D: {population: {means: [[0.8, 0.7, 0.6], [0.8, 0.8, 0.8]]}}
  correlation:
    IND: {population: {correlation: 0}}
    EXC: {population: {correlation: 0.3}}
    AR1: {population: {correlation: 0.3, structure: ar1}}
  dropout:
    MCAR:
      missingness: [{kind: mcar, rates: &rates [0.25, 0.333333]}]
      imputation: {methods: [latent, fcs, dual, quasi, expansion]}  # the paper's tables leave `expansion` out
    CDD: {missingness: [{kind: covariate, rates: *rates, slope: [0.07371, -0.06775]}]}
    MAR.WEAK: {missingness: [{kind: mar, rates: *rates, slope: -0.2}]}
    MAR.STRONG: {missingness: [{kind: mar, rates: *rates, slope: -0.5}]}
    # No method here is valid when dropout depends on the missed value, so `fcs` alone stands for the proper ones.
    MNAR.WEAK:
      missingness: [{kind: mnar, rates: *rates, slope: -0.2}]
      imputation: &faster {methods: [fcs, quasi]}
    MNAR.STRONG:
      missingness: [{kind: mnar, rates: *rates, slope: -0.5}]
      imputation: *faster
