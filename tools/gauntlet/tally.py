"""What only many studies can show: coverage, the size of tests, and how often the warnings are needless."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc

from gauntlet.bias import GREATEST_BIAS
from gauntlet.blueprint import REFERENCE_BASED

LEAST_COVERAGE = 0.93
MOST_COVERAGE = 0.975
MOST_REJECTIONS = 0.07
FAR_DISTANCE = 2.09  # 5% of t on 19 degrees of freedom lie beyond it
MOST_FAR = 0.06
MOST_BLANK = 0.01
SLOWEST_SHOWN = 5
CHANCE = 0.002  # of so poor a count, with the true rate at its limit; about eighty groups are tested


def too_many(count, total, rate):
    """Return whether a count is above this rate by more than Monte Carlo error."""
    return bdtrc(count - 1, total, rate) < CHANCE


@dataclass
class Group:
    """The studies that share a trait, model or method."""

    large: int = 0
    biased: int = 0
    intervals: int = 0
    misses: int = 0
    tests: int = 0
    rejections: int = 0

    def add(self, interval):
        self.intervals += 1
        self.misses += not interval.covers
        self.tests += interval.rejects is not None
        self.rejections += bool(interval.rejects)

    def faults(self, name):
        if too_many(self.misses, self.intervals, 1 - LEAST_COVERAGE):
            yield "covers too little"
        # Rubin's variance is known to be conservative under a reference-based assumption.
        if name not in REFERENCE_BASED and too_many(self.intervals - self.misses, self.intervals, MOST_COVERAGE):
            yield "covers too much"
        if too_many(self.rejections, self.tests, MOST_REJECTIONS):
            yield "rejects too often"


def _is_wrong_when_large(verdict):
    return any(fault.kind in ("bias", "standard error") for fault in verdict.faults)


def grouped(verdicts):
    """Pool by trait under each study's own method, so that no study counts twice; and by method and scenario."""
    groups = defaultdict(Group)
    for verdict in verdicts:
        names = ["all", *verdict.traits]
        for name in names if verdict.bias is not None else ():
            groups[name].large += 1
            groups[name].biased += _is_wrong_when_large(verdict)
        for interval in verdict.intervals:
            for name in names if interval.source in verdict.traits else [interval.source]:
                groups[name].add(interval)
    return groups


def _distances(verdicts):
    return [one.distance for verdict in verdicts for one in verdict.intervals if one.distance is not None]


def pooled_faults(verdicts):
    """Return the faults that no single study shows."""
    found = [f"{name}: {fault}" for name, group in grouped(verdicts).items() for fault in group.faults(name)]
    distances = np.abs(_distances(verdicts))
    if too_many((distances > FAR_DISTANCE).sum(), len(distances), MOST_FAR):
        found.append("the imputations vary too little for their distance from the data before deletion")
    if too_many(sum(verdict.is_blank for verdict in verdicts), len(verdicts), MOST_BLANK):
        found.append("too many main terms are blank")
    return found


def _share(count, total):
    return f"{count / total:6.1%} of {total:<5}" if total else " " * 15


def _warnings_line(title, lists):
    codes = Counter(code for own in lists for code in own)
    return f"Warned, among {title}: {_share(sum(map(bool, lists)), len(lists)).strip()}; {dict(codes.most_common())}"


def summary_lines(verdicts):
    yield f"{'':42}{'Wrong when large':18}{'Coverage':18}Null rejected"
    for name, group in sorted(grouped(verdicts).items()):
        counts = [
            (group.biased, group.large),
            (group.intervals - group.misses, group.intervals),
            (group.rejections, group.tests),
        ]
        yield f"{name:42}" + "   ".join(_share(*count) for count in counts)
    failed = sum(bool(verdict.faults) for verdict in verdicts)
    kinds = Counter(kind for verdict in verdicts for kind in {fault.kind for fault in verdict.faults})
    yield f"\n{len(verdicts)} studies, of which {failed} failed: {dict(kinds.most_common())}"
    yield f"Excused by a warning about the fault: {sum(bool(verdict.excused) for verdict in verdicts)}"
    yield f"Beyond the limit on bias, but too noisy to judge: {sum(bool(verdict.undecided) for verdict in verdicts)}"
    yield f"Small studies refused: {sum(bool(verdict.refusal) for verdict in verdicts)}"
    yield f"Small studies with the main term blank: {sum(verdict.is_blank for verdict in verdicts)}"
    large = [verdict for verdict in verdicts if verdict.bias is not None]
    beyond = sum(abs(verdict.available_bias) > GREATEST_BIAS for verdict in large)
    yield f"The available cases are beyond the limit on bias in {_share(beyond, len(large)).strip()}"
    distances = np.abs(_distances(verdicts))
    far = _share((distances > FAR_DISTANCE).sum(), len(distances)).strip()
    yield f"Estimates further from the data before deletion than 5% should be: {far}"
    sound = [verdict for verdict in verdicts if not verdict.faults and not verdict.excused]
    yield _warnings_line("sound large studies", [one.large_warnings for one in sound if one.bias is not None])
    yield _warnings_line("sound small studies", [one.small_warnings for one in sound if one.intervals])
    for verdict in sorted(verdicts, key=lambda verdict: -verdict.seconds)[:SLOWEST_SHOWN]:
        yield f"Slow: seed {verdict.seed} took {verdict.seconds:.0f} s ({'; '.join(verdict.traits)})"
