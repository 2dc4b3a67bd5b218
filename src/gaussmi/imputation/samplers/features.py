"""What a study may ask of a sampler. Each value is the words that a refusal, or the plan, has for it."""

from enum import StrEnum


class Feature(StrEnum):
    # Of the study file and the data.
    CLUSTERS = "data.cluster"
    ABSORBING = "data.absorbing"
    SCORE_OUTCOME = "a score as the outcome"
    TREATMENT_POLICY = "treatment_policy"
    UNSEEN_EVENTS = "deaths or composite events that are unknown after data.followed_until"
    SURVEY = "data.weights or data.strata"
    SEVERAL_OUTCOMES = "several outcomes"
    SCALES = "imputation.scale or imputation.step"
    FEW_VISITS = "fewer than three visits"
    MANY_VISITS = "more visits than can each have their own correlations"
    NOMINAL_SERIES = "an incomplete nominal covariate that varies in time"
    # Of the model that is planned for one group.
    CONTINUOUS_SERIES = "a number that is measured at each visit"
    NOT_APPLICABLE = "visits at which the outcome does not apply, as after a death"
    INCOMPLETE_PREDICTORS = "an incomplete covariate that stays a predictor"
    VISIT_PREDICTORS = "a predictor that acts at some visits alone"
    NOMINAL_RESPONSE = "a nominal variable among the responses"
    # Of a scenario that reuses its draws.
    SHIFTS = "a shift of the imputed values"
    REFERENCE_BASED = "a reference-based scenario"
