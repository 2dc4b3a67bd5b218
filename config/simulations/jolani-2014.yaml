name: jolani-2014
description: >-
  Table 3 of Jolani and van Buuren (2014): Bahadur outcomes that mimic the Muscatine study (arm 1 is the
  girls), with intermittent missingness at random in its six patterns. One of the girls' cells is negative,
  so it is clipped and estimates are scored against the resulting truth. The paper does not give the
  strength of its missingness mechanism; the slope here is ours.
replicates: 1000
block_size: 25
quick: {replicates: 30}
published: jolani-2014.csv

scenario:
  population:
    generator: bahadur
    n_subjects: 4856
    # logit P(y) = -1.4 + 0.2 time - 0.2 arm + 0.4 time x arm
    means: [[0.231475, 0.268941, 0.310026], [0.268941, 0.401312, 0.549834]]
    correlation: 0.45
    clip: true
  missingness:
    - kind: patterns
      shares: {OOM: 0.130, OMO: 0.038, OMM: 0.156, MOO: 0.133, MOM: 0.076, MMO: 0.103}
      slope: 0.5
  imputation:
    methods: [fcs, dual]
    n_imputations: 10
  analyses:
    - {name: main, formula: y ~ time * arm, association: exchangeable}
