"""The table of samplers. A new sampler is one module, which holds an `Imputer`, and one line here.

Each declares the features that it accepts. The plan takes the first of a method's samplers that accepts all that the
study has, and refuses the study if there is none.
"""

from dataclasses import dataclass
from importlib import import_module

from gaussmi.imputation.imputer import Imputer
from gaussmi.imputation.samplers.features import Feature


@dataclass(frozen=True)
class Sampler:
    """What can be known of a sampler without importing its numerics."""

    source: str  # module:object within this folder
    methods: tuple[str, ...]  # that it serves
    summary: str  # for the plan
    accepts: frozenset[Feature]
    qualifier: str = ""  # what the methods paragraph adds to the method's own words
    # A serial sampler shares its parameters among the visits. It takes a predictor that varies in time at that
    # visit alone, and needs no table of each pair of visits. Any other gives each visit a regression of its own.
    is_serial: bool = False
    most_chains: int = 25  # that run side by side

    def load(self) -> Imputer:
        module, name = self.source.split(":")
        imputer: Imputer = getattr(import_module(f"{__name__}.{module}"), name)
        return imputer


EVERYTHING = frozenset(Feature)
JOINT_MODEL = EVERYTHING - {Feature.MANY_VISITS, Feature.NOMINAL_RESPONSE}
IN_TIME_ORDER = JOINT_MODEL - {Feature.CLUSTERS, Feature.REFERENCE_BASED}
# These call for one joint model, in which a visit is never regressed on a later one that may not exist.
NEEDS_TIME_ORDER = {
    Feature.ABSORBING,
    Feature.CONTINUOUS_SERIES,
    Feature.NOT_APPLICABLE,
    Feature.INCOMPLETE_PREDICTORS,
    Feature.VISIT_PREDICTORS,
}
ON_ALL_OTHERS = IN_TIME_ORDER - NEEDS_TIME_ORDER | {Feature.NOMINAL_RESPONSE}
ONE_SERIES_AT_A_TIME = EVERYTHING - {Feature.FEW_VISITS, Feature.NOMINAL_SERIES, Feature.NOMINAL_RESPONSE}
# A nominal variable is refused by these methods' own list of the kinds that they impute.
PLAIN_NORMAL = frozenset(
    {Feature.FEW_VISITS, Feature.CONTINUOUS_SERIES, Feature.NOT_APPLICABLE, Feature.NOMINAL_SERIES}
)
PAPERS = ("quasi", "expansion", "conditional", "round_calibrated", "round_adaptive", "round_naive", "unrounded")

SAMPLERS = {
    "unstructured": Sampler(
        "probit.probit_imputer:PROBIT", ("latent",), "a free correlation for each pair of variables", JOINT_MODEL
    ),
    "serial": Sampler(
        "serial.serial_imputer:SERIAL",
        ("latent",),
        "a subject effect and an autoregression, with each visit drawn towards a smooth course",
        ONE_SERIES_AT_A_TIME,
        qualifier="with a subject effect and serial dependence",
        is_serial=True,
    ),
    "chained": Sampler(
        "chained.chained_imputer:CHAINED", ("fcs", "dual"), "each variable regressed on all the others", ON_ALL_OTHERS
    ),
    "sequential": Sampler(
        "chained.chained_imputer:SEQUENTIAL",
        ("fcs", "dual"),
        "each variable regressed on those before it",
        IN_TIME_ORDER,
    ),
    "normal": Sampler("normal:NORMAL", PAPERS, "a multivariate normal model", PLAIN_NORMAL, most_chains=5),
}


def samplers_of(method: str) -> dict[str, Sampler]:
    return {name: sampler for name, sampler in SAMPLERS.items() if method in sampler.methods}


def methods_accepting(feature: Feature) -> list[str]:
    """Return the methods that have a sampler for this feature."""
    methods = (method for sampler in SAMPLERS.values() if feature in sampler.accepts for method in sampler.methods)
    return list(dict.fromkeys(methods))
