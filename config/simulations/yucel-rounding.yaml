name: yucel-rounding
description: >-
  Figures 2 and 3 of Yucel and Zaslavsky: the mean of the imputed values, and their correlation with x,
  against those of the values that were deleted. Scenarios are named by Table 1's mean. That table's alpha
  and beta are swapped, and its row for 0.70 repeats the row for 0.75, so it is left out. The available
  cases hold none of the deleted values, so they give no estimate here.
replicates: 1000
block_size: 200
quick: {replicates: 20}
published: yucel-rounding.csv

scenario:
  population: {generator: logistic, n_subjects: 10000}
  missingness: [{kind: cells, column: y, depends_on: x, coefficients: [0.3, -0.3]}]
  imputation:
    methods: [round_calibrated, round_adaptive, round_naive, unrounded]
    n_imputations: 5
  analyses:
    - {name: mean, model: proportions, variables: [y], by: deleted}
    - {name: correlation, model: correlations, by: deleted}
  terms: ["proportion[y|deleted=1]", "correlation[y,x|deleted=1]"]
  targets: [complete_data]

factors:
  mean:
    "0.90": {population: {coefficients: [3.1, 1.4]}}
    "0.85": {population: {coefficients: [2.5, 1.4]}}
    "0.80": {population: {coefficients: [1.9, 1.1]}}
    "0.75": {population: {coefficients: [1.5, 1.1]}}
    "0.65": {population: {coefficients: [0.95, 1.2]}}
    "0.60": {population: {coefficients: [0.6, 1.0]}}
    "0.55": {population: {coefficients: [0.45, 1.4]}}
    "0.50": {population: {coefficients: [0.2, 1.4]}}
    "0.45": {population: {coefficients: [-0.09, 1.4]}}
    "0.40": {population: {coefficients: [-0.35, 1.4]}}
    "0.30": {population: {coefficients: [-0.9, 1.3]}}
    "0.20": {population: {coefficients: [-1.6, 1.4]}}
    "0.15": {population: {coefficients: [-2.1, 1.4]}}
    "0.10": {population: {coefficients: [-2.8, 0.7]}}
