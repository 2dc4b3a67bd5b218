"""How a user names, orders and codes things. None of it should change a result."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

# The covariates' names look more like an arm's than the arm's own does.
MISLEADING_NAMES = {"sex": ("prior_therapy", "treated_before"), "stage": ("age_group", "dose_band")}
USUAL_ARM_NAMES = ("arm", "trt")
ARM_NAMES = ("arm", *USUAL_ARM_NAMES, "regimen", "condition")


@dataclass(frozen=True)
class Style:
    arm: str = "arm"
    sex: str = "sex"
    stage: str = "stage"
    coding: str = "letters"  # of the arms; or digits, or a factor of digits
    order: str = "arm first"  # of the covariates and the formula's terms; or arm last, or arm second

    @property
    def traits(self):
        misleading = ["misleading names"] if self.sex != "sex" else []
        return [f"arms as {self.coding}", self.order, *misleading]

    @property
    def labels(self):
        return list("ABCD") if self.coding == "letters" else [1, 2, 3, 4]

    def ordered(self, items):
        """Reorder a list that starts with the arm."""
        if self.order == "arm last":
            return items[::-1]
        return [*items[1:2], *items[:1], *items[2:]] if self.order == "arm second" else items

    def filled(self, template):
        """Put the names and labels into a text, or into every text of a study."""
        if isinstance(template, dict):
            return {self.filled(key): self.filled(value) for key, value in template.items()}
        if isinstance(template, list):
            return [self.filled(item) for item in template]
        if not isinstance(template, str):
            return template
        return template.format(arm=self.arm, sex=self.sex, stage=self.stage, A=self.labels[0], B=self.labels[1])

    def written(self, frame):
        """Return a frame, whose arms count from 0, under these names and labels."""
        arms = np.array(self.labels)[frame.arm]
        coded = pd.Categorical(arms) if self.coding == "a factor" else arms
        return frame.assign(arm=coded).rename(columns={"arm": self.arm, "sex": self.sex, "stage": self.stage})


PLAIN = Style()


def make_style(choose, prefix=""):
    """Return a random style. Another `prefix` gives another."""
    is_misleading = choose.chance(f"{prefix}misleading names", 0.4)
    names = {key: choose.pick(f"{prefix}{key} name", *own) for key, own in MISLEADING_NAMES.items() if is_misleading}
    return Style(
        arm=choose.pick(f"{prefix}arm name", *ARM_NAMES),
        coding=choose.pick(f"{prefix}coding", "letters", "letters", "letters", "digits", "a factor"),
        order=choose.pick(f"{prefix}order", "arm first", "arm second", "arm last"),
        **names,
    )
