"""The `imputation` section of a study."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from gaussmi.core import limits
from gaussmi.core.errors import suggestion
from gaussmi.core.scale import Transform
from gaussmi.imputation.methods import METHODS
from gaussmi.imputation.samplers import samplers_of
from gaussmi.study.fields import Name, Names, Section, as_list, refuse_repeats


class MethodOptions(Section):
    """The options that every method has."""

    predictors: Names | None = None
    """Columns or formula terms to use instead of the covariates and the analyses' terms. The other visits always
    predict.
    """
    sampler: str | None = None
    """`unstructured` or `serial` for `latent`; `chained` or `sequential` for `fcs` and `dual`. By default the first
    that suits the data, which the plan names.
    """
    max_sweeps: int = Field(default=4000, ge=50, le=1_000_000)
    """The longest pilot chain. A chain that has not settled by then gives a warning."""


class LatentOptions(MethodOptions):
    """Options of `latent`."""

    correlation: Literal["unstructured", "serial"] | None = None
    """Free for each pair of visits, or that of a subject effect and an autoregression. By default `serial` when the
    visits are many for the subjects. It is another name for `sampler`.
    """


class QuasiOptions(MethodOptions):
    """Options of `quasi` and `expansion`."""

    order: Names | None = None
    """The order of the Gaussianized columns; those left out follow. By default binary covariates come first."""
    inflate: Literal["twice", "once"] = "twice"
    """For an ordinal outcome: inflate the correlations twice, as the paper does, or once, which restores them."""


class PairTolerance(Section):
    """The tolerance of one pair."""

    between: Names = Field(min_length=2, max_length=2)
    """Two variables, or two visits."""
    tolerance: float = Field(gt=0)
    """How far their phi may lie from the observed one."""


class ConditionalOptions(MethodOptions):
    """Options of `conditional`."""

    order: Names | None = None
    """The order in which columns are conditioned on; those left out follow."""
    tolerance: float = Field(default=0.05, gt=0)
    """How far each completed phi may lie from the observed one."""
    pairs: list[PairTolerance] = []
    """Tolerances of single pairs."""
    max_attempts: int = Field(default=5000, ge=1, le=1_000_000)
    """Data sets to try for one imputation before stopping with an error."""


class ChainedOptions(MethodOptions):
    """Options of `fcs`."""

    max_sweeps: int = Field(default=400, ge=50, le=100_000)
    """The longest pilot chain. A chain that has not settled by then gives a warning."""
    ordinal_predictors: Literal["levels", "scores"] | None = None
    """Whether an ordinal variable predicts the others with a coefficient for each level, or with one. By default
    `levels` if there are ten subjects for each coefficient.
    """


class DualOptions(ChainedOptions):
    """Options of `dual`."""

    propensity_predictors: Names | None = None
    """Like `predictors`, for the model of being observed."""
    min_propensity: float = Field(default=0.01, gt=0, lt=1)
    """Propensities below this are raised to it before they are inverted."""


class Imputation(Section):
    """How to impute. Each method's own options go under its name."""

    methods: Annotated[list[str], BeforeValidator(as_list)] = Field(default=["latent"], min_length=1)
    """The methods to run side by side."""
    n_imputations: int = Field(default=50, ge=2, le=limits.IMPUTATIONS)
    """Completed data sets for each method."""
    by: Literal[False, ""] | Name | None = Field(default=None, union_mode="left_to_right")
    """Impute each level of this column on its own, or with `false` everyone together. By default `latent`, `fcs` and
    `dual` impute the arms apart if each is large enough.
    """
    scale: dict[Name, Transform] = {}
    """For each continuous column, as in `{score: ranks}`: `normal`, `log`, or `ranks`, which suits any shape and
    imputes only observed values. By default it is chosen from the data, with a note.
    """
    step: dict[Name, Annotated[float, Field(ge=0)]] = {}
    """For each continuous column, as in `{score: 5}`: imputed values are rounded to multiples of this, or with 0 not
    at all. By default the step of the observed values, such as 1, 5 or 0.1.
    """
    cluster_level: list[Name] | None = None
    """With `data.cluster`: the incomplete columns that have one value for each cluster, and are imputed once for each.
    By default those whose observed values agree within every cluster.
    """
    weight_products: list[Name] | None = None
    """With `data.weights`: the columns whose slopes may differ with the weight in the imputation model, or `[]` for
    none. By default those that the analyses use, as far as the number of subjects allows.
    """
    shrink: list[Name] | None = None
    """In a trial with visits: the baseline covariates whose slopes in the imputation model get a prior that is learnt
    from the data, or `[]` for none. By default all but the arm, and those that an analysis has in a product.
    """
    absorbing_hazard: bool = True
    """Whether an absorbing level is imputed after follow-up by a hazard of its own. With `false` it is the end of the
    outcome's latent scale, and no more.
    """
    bias_check: bool | None = None
    """Whether to measure the bias of `latent`, `fcs` and `dual`, by hiding more values and imputing again. By default
    it is on, except in simulations.
    """
    seed: int = Field(default=1, ge=0)
    """Decides every random draw."""
    block_size: int | None = Field(default=None, ge=1)
    """Imputations in one job. It changes no imputation. By default 25, or 5 above 500,000 cells."""
    latent: LatentOptions = Field(default_factory=LatentOptions)
    quasi: QuasiOptions = Field(default_factory=QuasiOptions)
    expansion: QuasiOptions = Field(default_factory=QuasiOptions)
    conditional: ConditionalOptions = Field(default_factory=ConditionalOptions)
    fcs: ChainedOptions = Field(default_factory=ChainedOptions)
    dual: DualOptions = Field(default_factory=DualOptions)
    round_calibrated: MethodOptions = Field(default_factory=MethodOptions)
    round_adaptive: MethodOptions = Field(default_factory=MethodOptions)
    round_naive: MethodOptions = Field(default_factory=MethodOptions)
    unrounded: MethodOptions = Field(default_factory=MethodOptions)

    @field_validator("methods")
    @classmethod
    def _are_known(cls, methods: list[str]) -> list[str]:
        for method in methods:
            if method not in METHODS:
                raise ValueError(f"there is no method '{method}'. {suggestion(method, METHODS)}")
        refuse_repeats(methods, "the study lists")
        return methods

    @field_validator("by", mode="before")
    @classmethod
    def _false_in_any_case(cls, by: Any) -> Any:
        return False if isinstance(by, str) and by.casefold() == "false" else by

    @model_validator(mode="after")
    def _samplers_serve_their_methods(self) -> Self:
        for method in METHODS:
            options, known = self.options(method), samplers_of(method)
            if options["sampler"] not in (None, *known):
                why = suggestion(options["sampler"], known)
                raise ValueError(f"{method}.sampler: `{method}` has no sampler '{options['sampler']}'. {why}")
            if len({options["sampler"], options.get("correlation")} - {None}) > 1:
                raise ValueError(f"{method}: `sampler` and `correlation` name different samplers. Give one of them.")
        return self

    def sampler_of(self, method: str) -> str | None:
        """Return the sampler that the study names for a method, if any."""
        options = self.options(method)
        named: str | None = options["sampler"] or options.get("correlation")
        return named

    @property
    def checked_methods(self) -> list[str]:
        """The methods whose bias is measured. A paper's method has its known faults for a warning instead."""
        is_wanted = self.bias_check is not False
        return [method for method in self.methods if is_wanted and not METHODS[method].follows_its_paper]

    @property
    def by_column(self) -> str | None:
        return self.by or None

    def options(self, method: str) -> dict[str, Any]:
        """Return one method's options; a method with no section of its own has the common ones."""
        section: MethodOptions = getattr(self, method, None) or MethodOptions()
        return section.model_dump()
