"""Weighted GEE on the simulated trial, against Robins, Rotnitzky and Zhao's (1995) equations written out."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from oracle.simulated_trial import (
    N_SUBJECTS,
    adjusted_df,
    analyzed,
    assert_inference,
    model_of,
    planned_visits,
    table_of,
)
from oracle.textbook_gee import design, errors_of, influence_of, mean_equations, means


def staying(frame, outcome):
    """Return each visit's weight 1 / P(stayed so far), zero from the first missed one on, and the subjects' scores."""
    frame = frame.assign(stayed=(1 * frame[outcome].notna()).groupby(frame.id).cummin())
    frame["previous"] = frame.groupby("id")[outcome].shift()
    at_risk = frame[frame.groupby("id").stayed.shift() == 1]
    model = smf.logit("stayed ~ C(time) + previous + arm", at_risk).fit(disp=0)
    chance = model.predict(at_risk).reindex(frame.index, fill_value=1)
    scores = np.zeros((N_SUBJECTS, len(model.params)))
    np.add.at(scores, at_risk.id - 1, model.model.score_obs(model.params.to_numpy()))
    return (frame.stayed / chance.groupby(frame.id).cumprod()).to_numpy(), scores


def weighted_correlation(frame, outcome, coefficients, weights):
    """Return the weighted mean product of Pearson residuals over their mean square. A pair has the later weight."""
    mean = means(design(frame, outcome), coefficients, outcome)
    sd = 1 if outcome == "score" else np.sqrt(mean * (1 - mean))
    residuals = np.nan_to_num((frame[outcome].to_numpy() - mean) / sd).reshape(-1, 4)
    weights = weights.reshape(-1, 4)
    earlier, later = np.triu_indices(4, 1)
    product = np.average(residuals[:, earlier] * residuals[:, later], weights=weights[:, later])
    return product / np.average(residuals**2, weights=weights)


@pytest.mark.parametrize(
    ("outcome", "structure"),
    [("y", "independence"), ("y", "exchangeable"), ("score", "exchangeable"), ("grade", "independence")],
)
def test_the_weighted_equations_hold_and_the_errors_allow_for_estimated_weights(outcome, structure):
    """The meat is that of the scores' residuals, after regression on the scores of the model for staying."""
    analysis = {
        "model": model_of(outcome),
        "formula": f"{outcome} ~ arm + time + x + arm:time",
        "association": structure,
        "weighted": f"C(time) + lag({outcome}) + arm",
    }
    table, frame = table_of(analyzed(outcome, {"main": analysis}), "main", "weighted"), planned_visits()
    estimates = table.estimate.to_numpy()
    weights, staying_scores = staying(frame, outcome)
    correlation = weighted_correlation(frame, outcome, estimates, weights) if structure == "exchangeable" else 0
    if_known = influence_of(*mean_equations(frame, outcome, estimates, correlation=correlation, weights=weights))
    influence = if_known - staying_scores @ np.linalg.lstsq(staying_scores, if_known, rcond=None)[0]
    df = adjusted_df(N_SUBJECTS - len(estimates))
    assert_inference(table, estimates + if_known.sum(0), errors_of(influence), df, tolerance=1e-5)
    assert (errors_of(if_known) / errors_of(influence)).max() > 1.01  # so the correction is seen
