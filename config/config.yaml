name: muscatine
description: >-
  Obesity in 4,856 school children at three examinations, from the Muscatine Coronary Risk Factor Study
  (Woolson and Clarke 1984).

data:
  path: ../data/muscatine.csv  # relative to this file
  id: id
  time: occasion
  outcome: obese
  covariates: [female, age]
  carry: [base_age]

imputation:
  methods: [latent, quasi, expansion, fcs, dual]
  n_imputations: 80
  seed: 1
  quasi: {predictors: [female]}  # the 2007 paper Gaussianizes sex and the three outcomes, and nothing else

analyses:
  - name: main  # Table V of Demirtas and Hedeker (2007)
    model: gee
    formula: obese ~ female + I(age - 12) + I((age - 12)^2)
    association: log_or_unstructured
  - name: time_by_sex  # Table 2 of Jolani and van Buuren (2014), as its text describes the model
    model: gee
    formula: obese ~ occasion * female
    association: exchangeable
  - name: age_by_sex  # the same with age as time, which that table's imputation rows appear to use
    model: gee
    formula: obese ~ age * female
    association: exchangeable

labels: {obese: obesity, female: sex, female=0: boys, female=1: girls}

notes:
  estimand: The odds of obesity among all the children enrolled, by sex and age.
  missingness: A child was not examined if no consent form came back, or if absent from school on the day.

published:  # [estimate, standard error], as printed
  - source: Demirtas and Hedeker (2007), Table V
    analysis: main
    method: available
    note: The printed intercept is the girls', which is our Intercept + female.
    values:
      Intercept: [-1.0833, 0.0471]
      female: [0.1449, 0.0627]
      I(age - 12): [0.0418, 0.0091]
      I((age - 12) ^ 2): [-0.0155, 0.0023]
      log_or[1,2]: [3.1496, 0.1280]
      log_or[1,3]: [2.5931, 0.1352]
      log_or[2,3]: [2.9878, 0.1236]
  - source: Demirtas and Hedeker (2007), Table VI
    analysis: main
    method: quasi
    note: The printed intercept is again the girls'. The last two log odds ratios are not reproduced.
    values:
      Intercept: [-1.3148, 0.0465]
      female: [0.2281, 0.0637]
      I(age - 12): [0.0680, 0.0067]
      I((age - 12) ^ 2): [-0.0047, 0.0014]
      log_or[1,2]: [4.0756, 0.1116]
      log_or[1,3]: [3.4499, 0.0987]
      log_or[2,3]: [3.1709, 0.0909]
  - source: Jolani and van Buuren (2014), Table 2, GEE
    analysis: time_by_sex
    method: available
    note: >-
      The printed row is what an unstructured GEE gives when it numbers each child's examinations 1, 2, ...
      regardless of gaps. We index them by occasion.
    values:
      Intercept: [-1.551, 0.083]
      occasion: [0.097, 0.034]
      female: [0.153, 0.114]
      occasion:female: [-0.002, 0.047]
  - source: Jolani and van Buuren (2014), Table 2, MI-GEE
    analysis: age_by_sex
    method: fcs
    values:
      Intercept: [-1.822, 0.150]
      age: [0.042, 0.012]
      female: [0.164, 0.209]
      age:female: [-0.008, 0.016]
  - source: Jolani and van Buuren (2014), Table 2, DIM-GEE
    analysis: age_by_sex
    method: dual
    values:
      Intercept: [-1.835, 0.138]
      age: [0.039, 0.011]
      female: [0.127, 0.197]
      age:female: [-0.003, 0.015]
