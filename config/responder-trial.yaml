name: responder-trial
description: >-
  Simulated data, not patients: a twelve-week trial of two doses against placebo, with a depression score from 0 to 52.

data:
  path: ../data/responder-trial-simulated.csv
  id: id
  time: week
  outcome: score
  types: {score: continuous}
  bounds: {score: [0, 52]}
  covariates: [arm, base]
  levels: {arm: [Placebo, Low dose, High dose]}  # the first is the reference
  followed_until: end  # all rescue medication is on file, that of the dropouts too

derive:
  responder: score <= 0.5 * base

intercurrent:
  - {name: rescue medication, at: rescue_week, strategy: composite, set: {responder: 0}}

imputation:
  n_imputations: 100

analyses:
  - name: primary
    formula: responder ~ arm + base + site
    visits: [12]
    marginal: {group: arm}
  - {name: cmh, model: cmh, formula: responder ~ arm, strata: [site], visits: [12]}

sensitivity:
  - {name: nri, assumption: fixed, set: {responder: 0}}
  - {name: j2r, assumption: jump_to_reference, group: arm, reference: Placebo, where: {reason: [adverse event]}}
  - name: tipping point
    assumption: tipping_point
    group: arm
    term: risk_difference[arm=High dose vs Placebo,week=12]
    rates:
      High dose: {min: 0, max: 1, steps: 6}
      Placebo: {min: 0, max: 1, steps: 6}

labels:
  responder: at least 50% better
  score: depression score
  base: baseline score
