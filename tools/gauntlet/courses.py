"""Each subject's propensity over the visits: z = mean + noise, with the noise's SD and correlation those of the arm."""

import numpy as np

TAIL_DF = 8
FRAILTY_SHAPE = 4  # of a gamma distribution, which gives a skewness of one


def elapsed(blueprint):
    """Return each visit's time as a share of the study's length."""
    return blueprint.times / blueprint.times[-1]


def onset(blueprint):
    """Return the share of the full effect at each visit."""
    if blueprint.onset == "grows":
        return elapsed(blueprint)
    if blueprint.onset == "levels off":
        return 1 - np.exp(-5 * elapsed(blueprint))
    visit = np.arange(blueprint.n_visits)
    return 1.0 * ((visit >= max(blueprint.n_visits // 3, 1)) & (visit <= last_treated_visit(blueprint)))


def last_treated_visit(blueprint):
    """Return the visit after which an effect that starts and stops is gone."""
    return max(3 * (blueprint.n_visits - 1) // 4, 1)


def _serial_correlation(blueprint, arm):
    """Return memory ^ (time apart / the mean gap between visits)."""
    apart = np.abs(np.subtract.outer(blueprint.times, blueprint.times))
    return blueprint.memories[arm] ** (apart / np.diff(blueprint.times).mean())


def _sds(blueprint, arm):
    growth = 1 + (blueprint.spread_growth - 1) * elapsed(blueprint)
    return blueprint.spreads[arm] * growth / growth.mean()


def covariance(blueprint, arm):
    """Return that of an arm's noise, if it is normal."""
    share = blueprint.subject_shares[arm]
    correlation = share + (1 - share) * _serial_correlation(blueprint, arm)
    sds = _sds(blueprint, arm)
    return correlation * np.outer(sds, sds)


def _standard_noise(blueprint, arm, n, rng):
    share = blueprint.subject_shares[arm]
    if blueprint.process == "Markov":  # only the side of zero is remembered
        noise = rng.standard_normal((n, blueprint.n_visits))
        for visit in range(1, blueprint.n_visits):
            noise[:, visit] = np.sqrt(share) * np.sign(noise[:, visit - 1]) + np.sqrt(1 - share) * noise[:, visit]
        return noise
    serial = rng.standard_normal((n, blueprint.n_visits)) @ np.linalg.cholesky(_serial_correlation(blueprint, arm)).T
    subject = rng.standard_normal((n, 1))
    if blueprint.process == "skewed frailty":
        subject = (rng.gamma(FRAILTY_SHAPE, size=(n, 1)) - FRAILTY_SHAPE) / np.sqrt(FRAILTY_SHAPE)
    noise = np.sqrt(share) * subject + np.sqrt(1 - share) * serial
    if blueprint.process == "heavy-tailed":
        noise *= np.sqrt((TAIL_DF - 2) / rng.chisquare(TAIL_DF, (n, 1)))
    return noise


def draw_noise(blueprint, arms, rng):
    """Return (subjects, visits)."""
    noise = np.empty((len(arms), blueprint.n_visits))
    for arm in np.unique(arms):
        members = arms == arm
        noise[members] = _standard_noise(blueprint, arm, members.sum(), rng) * _sds(blueprint, arm)
    return noise


def as_the_control_arm(blueprint, assumption, z, control_mean, effect, first, rng):
    """Return z with each subject's visits from `first` on drawn afresh, under a reference-based assumption.

    With S the control arm's covariance, 1 the visits before and 2 the rest (Carpenter, Roger and Kenward 2013):
    z2 | z1 ~ N(m2 + S21 S11^-1 (z1 - m1), S22 - S21 S11^-1 S12). The mean m is the control arm's, plus the subject's
    own `effect` in m1 unless the assumption is copy_reference, plus its last value in m2 under copy_increments.
    """
    z = z.copy()
    control = covariance(blueprint, 0)
    for visit in np.unique(first[first < blueprint.n_visits]):
        rows = first == visit
        before, after = slice(visit), slice(visit, None)
        mean = control_mean[rows]
        if assumption != "copy_reference":
            mean[:, before] += effect[rows, before]
        if assumption == "copy_increments":
            mean[:, after] += effect[rows, visit - 1, None]
        slopes = np.linalg.solve(control[before, before], control[before, after])
        remaining = control[after, after] - control[after, before] @ slopes
        noise = rng.standard_normal(mean[:, after].shape) @ np.linalg.cholesky(remaining).T
        z[rows, after] = mean[:, after] + (z[rows, before] - mean[:, before]) @ slopes + noise
    return z
