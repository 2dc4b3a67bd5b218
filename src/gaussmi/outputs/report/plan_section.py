"""The report's list of the automatic choices."""

from collections.abc import Iterator

from gaussmi.outputs.report.page import Grid, Part, Text
from gaussmi.outputs.report.report_inputs import ReportInputs
from gaussmi.outputs.report.wording import capital


def plan_section(inputs: ReportInputs) -> Iterator[Part]:
    """Yield nothing for a folder of a release that stored no plan."""
    if rows := [(one.method, capital(one.choice), one.value, one.reason, one.key) for one in inputs.plan.choices]:
        yield Text(
            "Each of these can move a result. Where the study file has a key that overrides it, that is given.", "aside"
        )
        yield Grid(("Method", "Choice", "Value", "Because", "Key"), rows, labels=5)
