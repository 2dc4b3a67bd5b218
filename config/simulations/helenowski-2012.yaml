name: helenowski-2012
description: >-
  Tables 2 to 5 and Figures 1 and 2 of Helenowski, Demirtas and Doganay Erdogan (2012). Each replicate is a
  fresh sample with the printed proportions and correlations. Estimates are scored against the population
  value, and also against the replicate's own available-case value, which is what errors as small as the
  paper's can measure. The Table 5 scenarios are simulated look-alikes of the 100 NYC HANES women; the
  spread of their estimates is the paper's two figures.
replicates: 1000
block_size: 200
quick: {replicates: 20, only: [Table 2 set 1, Table 3 set 3, Table 4 MCAR, Table 5 MCAR]}
published: helenowski-2012.csv

scenario:
  population: {generator: emrich_piedmonte, n_subjects: 500, variables: [y1, y2]}
  imputation:
    methods: [conditional]
    n_imputations: 10
    conditional: {max_attempts: 2000}
  analyses:
    - {name: correlations, model: correlations}
    - {name: proportions, model: proportions}
  targets: [population, available_cases]

factors:
  table:
    Table 2 set 1:
      population: {means: [[0.5200, 0.5040]], correlation: -0.7099}
      missingness: &mcar [{kind: cells, column: y1, rate: 0.25}, {kind: cells, column: y2, rate: 0.25}]
      imputation: {conditional: {tolerance: 0.0075}}
    Table 2 set 2:
      population: {means: [[0.4840, 0.4942]], correlation: -0.4085}
      missingness: *mcar
      imputation: {conditional: {tolerance: 0.01275}}
    Table 2 set 3:
      population: {means: [[0.5200, 0.5165]], correlation: 0.4083}
      missingness: *mcar
      imputation: {conditional: {tolerance: 0.0175}}
    Table 2 set 4:
      population: {means: [[0.5260, 0.5156]], correlation: 0.7392}
      missingness: *mcar
      imputation: {conditional: {tolerance: 0.0075}}
    # Equation 27 as printed deletes half of y2. Its slope is kept, with an intercept for the stated quarter.
    Table 3 set 1:
      population: {means: [[0.5120, 0.5040]], correlation: -0.7622}
      missingness: &mar
        - {kind: cells, column: y2, depends_on: y1, coefficients: [-1.16, 0.125]}
        - {kind: cells, column: y1, rate: 0.25}
      imputation: {conditional: {tolerance: 0.00875}}
    Table 3 set 2:
      population: {means: [[0.4840, 0.4960]], correlation: -0.4085}
      missingness: *mar
      imputation: {conditional: {tolerance: 0.01275}}
    Table 3 set 3:
      population: {means: [[0.4680, 0.5600]], correlation: 0.3492}
      missingness: *mar
      imputation: {conditional: {tolerance: 0.01225}}
    Table 3 set 4:
      population: {means: [[0.5000, 0.5200]], correlation: 0.7992}
      missingness: *mar
      imputation: {conditional: {tolerance: 0.0075}}
    # The printed MCAR rows are shifted by one: the row "True" holds the tolerances.
    Table 4 MCAR:
      population:
        n_subjects: 100
        variables: [y1, y2, y3]
        means: [[0.46, 0.49, 0.52]]
        correlation: [[1, -0.7679, 0.4419], [-0.7679, 1, -0.3793], [0.4419, -0.3793, 1]]
      missingness:
        - {kind: cells, column: y1, rate: 0.25}
        - {kind: cells, column: y2, rate: 0.25}
        - {kind: cells, column: y3, rate: 0.25}
      imputation: &table4
        conditional: {tolerance: 0.025, pairs: [{between: [y2, y3], tolerance: 0.05}]}
    # Only the third proportion of this case is legible in our copy; the first two are the MCAR case's.
    Table 4 MAR:
      population:
        n_subjects: 100
        variables: [y1, y2, y3]
        means: [[0.46, 0.49, 0.43]]
        correlation: [[1, -0.7366, 0.3917], [-0.7366, 1, -0.2889], [0.3917, -0.2889, 1]]
      missingness:
        - {kind: cells, column: y3, depends_on: y1, coefficients: [-1.0, 0.00125]}
        - {kind: cells, column: y1, rate: 0.25}
        - {kind: cells, column: y2, rate: 0.25}
      imputation: *table4
    Table 5 MCAR:
      population: &women
        n_subjects: 100
        variables: [private, herpes, offered]
        means: [[0.68, 0.77, 0.55]]
        correlation: [[1, -0.1376, 0.5131], [-0.1376, 1, -0.1422], [0.5131, -0.1422, 1]]
      missingness: [{kind: cells, column: herpes, rate: 0.12}, {kind: cells, column: offered, rate: 0.42}]
      imputation: {conditional: {tolerance: 0.0325}}
    # The paper gives no MAR model here. This one has an odds ratio of 1.6 and the same missing shares.
    Table 5 MAR:
      population: *women
      missingness:
        - {kind: cells, column: herpes, depends_on: private, coefficients: [-2.35, 0.5]}
        - {kind: cells, column: offered, depends_on: private, coefficients: [-0.67, 0.5]}
      imputation: {conditional: {tolerance: 0.0325}}
