"""The deaths and composite events of a study, as the model of their hazards needs them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Risks:
    """An event is held as the first visit that it affects, or as the number of visits if none is known."""

    death: Ints  # from which cells are terminal
    composites: Mapping[str, Ints]  # by name; a subject has one at most
    hypothetical: Ints  # from which a composite event is passed over
    arm: Ints
    covariates: Floats  # (subjects, those measured at baseline), whitened
    cluster: Ints | None
    is_off_treatment: Bools  # (subjects, visits)
    log_steps: Floats  # (visits,): the log of the time since the visit before, less its mean

    def known_before(self, visits: Ints) -> "Risks":
        """Return these without the events that come at or after each subject's visit."""
        never = len(self.log_steps)
        composites = {name: np.where(first < visits, first, never) for name, first in self.composites.items()}
        return replace(self, death=np.where(self.death < visits, self.death, never), composites=composites)
