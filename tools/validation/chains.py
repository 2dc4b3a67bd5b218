"""Whether the chains settle, and whether `mc_error` tells the truth."""

import numpy as np

from validation.frames import analyzed, long


def _trial(rng, n, visits, cut):
    arm = np.arange(n) % 2
    y = 0.6**0.5 * rng.normal(size=(n, 1)) + 0.4**0.5 * rng.normal(size=(n, visits))
    y -= 0.3 * arm[:, None] * np.linspace(0, 1, visits)
    leaves = rng.random((n, visits - 1)) < (0.35 + 0.3 * (y[:, :-1] > (cut or 0))) / (visits - 1)
    y = y if cut is None else 1.0 * (y > cut)
    y[:, 1:][np.logical_or.accumulate(leaves, axis=1)] = np.nan
    return long(y, arm=arm)


def rare_events(seed):
    """5% events over eight visits, in 200 to 800 subjects. `bias` is the share whose chains did not settle."""
    rng = np.random.default_rng([seed, 7])
    result = analyzed(_trial(rng, rng.integers(200, 801), 8, 1.55), seed, [{"formula": "y ~ arm * week"}])
    return [("not settled", 1.0 * (result.events.code == "chain_not_settled").any(), *[np.nan] * 4, 0)]


def seeds(seed):
    """The same data under each seed, with 150 imputations. `mean_error` is the reported Monte Carlo error."""
    rows = []
    for label, cut, model in (("binary", 0.3, "gee"), ("score", None, "linear")):
        frame, analysis = _trial(np.random.default_rng(8), 300, 4, cut), {"model": model, "formula": "y ~ arm * week"}
        result = analyzed(frame, seed, [analysis], imputation={"n_imputations": 150})
        found = result.pooled.set_index(["method", "term"]).loc["latent", "arm:week"]
        rows.append((label, found.estimate, found.mc_error, *[np.nan] * 4))
    return rows
