name: nychanes
description: >-
  A reconstruction, not real records: 100 rows built to match every printed figure for the NYC HANES 2004
  women in Table 5 of Helenowski, Demirtas and Doganay Erdogan (2012).

data:
  path: ../data/nychanes-reconstructed.csv
  id: id
  variables: [herpes, offered, private]  # herpes I; insurance offered at work; private insurance

imputation:
  methods: [latent, conditional]
  n_imputations: 50
  conditional: {tolerance: 0.0325}

analyses:
  - {name: correlations, model: correlations}
  - {name: proportions, model: proportions}

published:
  - source: Table 5, original correlations
    analysis: correlations
    method: available
    values: {"correlation[herpes,offered]": -0.1422, "correlation[herpes,private]": -0.1376, "correlation[offered,private]": 0.5131}
  - source: Table 5, imputed correlations
    analysis: correlations
    method: conditional
    values: {"correlation[herpes,offered]": -0.1435, "correlation[herpes,private]": -0.1388, "correlation[offered,private]": 0.5132}
  - source: Table 5, imputed proportions
    analysis: proportions
    method: conditional
    values: {"proportion[herpes]": 0.76, "proportion[offered]": 0.54, "proportion[private]": 0.68}

labels: {herpes: herpes I, offered: insurance offered at work, private: private insurance}
