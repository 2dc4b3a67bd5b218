name: tipping-point
description: >-
  A worked sensitivity analysis on simulated data, not patients. The outcome is being at least mildly ill in
  the simulated schizophrenia trial. How much worse would the drug arm's dropouts have to be, or the placebo
  arm's better, for the benefit at week 6 to be in doubt?

data:
  path: ../data/schizophrenia-simulated.csv
  id: id
  columns: {week0: 0, week1: 1, week3: 3, week6: 6}
  time: week
  outcome: ill
  visits: [1, 3, 6]  # nearly everyone is ill at week 0
  cut: [1.5]
  levels: [no, yes]
  covariates: [drug]

imputation:
  by: drug

analyses:
  - name: main
    formula: ill ~ drug * sqrt(week)
    marginal: {group: drug, reference: 0, visit: 6}

sensitivity:
  - {name: worse on drug, assumption: delta, group: drug, delta: {1: 1.0}}  # in latent SDs; higher is more ill
  - {name: jump to placebo, assumption: jump_to_reference, group: drug, reference: 0}
  - name: tipping point
    assumption: tipping_point
    group: drug
    term: risk_difference[drug=1 vs 0,week=6]
    deltas:
      1: {min: -0.5, max: 3, steps: 15}
      0: {min: -3, max: 0.5, steps: 15}

notes:
  estimand: The difference in the risk of illness at week 6 between all patients randomized to drug and to placebo.
  missingness: In this simulation, patients on placebo tend to leave when they are worse, and on drug when they are better.

labels: {ill: at least mild illness, drug=0: placebo, drug=1: drug}
