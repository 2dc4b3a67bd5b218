"""A second dropout loses deaths and composite events as the first did: for nobody, for everybody, or for a share."""

from dataclasses import replace

import numpy as np

from gaussmi.core.arrays import Bools, Ints
from gaussmi.core.panel import Panel

# Steps round a circle, from one subject and from one repeat to the next, that spread points evenly over both. They are
# the inverse of the plastic number and its square.
SUBJECT_STEP = 0.7548776662
REPEAT_STEP = 0.5698402910


def losing_follow_up(panel: Panel, is_decided: Bools, repeat: int) -> Bools:
    """Return the subjects whose events would be unknown, were they to leave.

    Their share is that of the visits after the real dropouts at which events are unknown. In a study that does not say,
    an absorbing level is lost with the visit, and `with_less_follow_up` leaves the other events alone.
    """
    n_subjects = len(panel.values)
    if panel.followed is None:
        return np.ones(n_subjects, dtype=bool)
    is_missing = np.isnan(panel.values) & ~is_decided
    is_missed = np.all([is_missing[:, series.places] for series in panel.series if series.is_outcome], axis=0)
    after_dropout = np.logical_and.accumulate(is_missed[:, ::-1], axis=1)[:, ::-1]
    is_unknown = np.arange(1, is_missed.shape[1] + 1) > panel.followed[:, None]
    share = (after_dropout & is_unknown).sum() / max(after_dropout.sum(), 1)
    return np.asarray((np.arange(n_subjects) * SUBJECT_STEP + repeat * REPEAT_STEP) % 1 < share)


def with_less_follow_up(panel: Panel, n_known: Ints) -> Panel:
    """Return the wide table with each subject's events known at no more than so many visits."""
    visits = np.array([-1 if variable.visit is None else variable.visit for variable in panel.variables])
    if panel.unabsorbed is not None:
        panel = replace(panel, unabsorbed=panel.unabsorbed & (visits < n_known[:, None]))
    if panel.followed is None:
        return panel
    risks = panel.risks
    if risks is None:
        return replace(panel, followed=np.minimum(panel.followed, n_known))
    is_death_lost = risks.death >= n_known
    was_dead = (visits >= risks.death[:, None]) & is_death_lost[:, None]
    followed = np.where(is_death_lost, np.minimum(panel.followed, n_known), panel.followed)
    return replace(panel, skip=panel.skip & ~was_dead, followed=followed, risks=risks.known_before(n_known))
