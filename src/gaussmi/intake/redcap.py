"""What a REDCap export says in its own way: the arm in its events' names, and forms that were never filled in."""

import re
from dataclasses import replace

from gaussmi.core.errors import counted
from gaussmi.core.events import Event, warning
from gaussmi.intake.cells import Cells
from gaussmi.intake.raw_table import FORM_STATUS, RawTable, raw_column
from gaussmi.study.data import Data

REDCAP_EVENT = "redcap_event_name"
REDCAP_ARM = "redcap_arm"
# REDCap shortens long names of events, and adds a letter to tell apart those that then collide.
EVENT_NAME = re.compile(r"(?P<name>.*)_arm_(?P<arm>[0-9]+)(?P<letter>[a-z]*)")
CHECKBOX = re.compile(r".+___\w+")
UNFILLED = ("0", "Incomplete")  # a form's status, as a code and as a label


def arm_of_event(event: str) -> str:
    return found["arm"] if (found := EVENT_NAME.fullmatch(event)) else event


def visit_of_event(event: str) -> str:
    """Return an event's name without its arm."""
    found = EVENT_NAME.fullmatch(event)
    return (f"{found['name']} {found['letter']}" if found else event).replace("_", " ").strip()


def with_redcap_arm(table: RawTable) -> RawTable:
    """Add the arm that an export has only as the ending of its events' names."""
    events = table.columns[REDCAP_EVENT]
    arm = raw_column(REDCAP_ARM, map(arm_of_event, events.texts), events.codes)
    return replace(table, columns={REDCAP_ARM: arm, **table.columns})


def unfilled_form_events(table: RawTable, data: Data) -> list[Event]:
    """Warn of an outcome that is a checkbox, since it is exported as 0 also when nobody filled in its form."""
    checkboxes = [name for name in data.outcomes if CHECKBOX.fullmatch(name)]
    events = []
    for name, status in table.columns.items():
        if not checkboxes or not name.endswith(FORM_STATUS) or name in data.rows:
            continue
        if count := int(Cells(table, data).among(status, UNFILLED)[status.codes].sum()):
            what = (
                f"'{name}' says that the form is incomplete in {counted(count, 'row')}. REDCap exports a checkbox as 0 "
                "even if its form was never filled in, and those zeros are taken as observed. To impute them, set "
                f"data.rows: {{{name}: [2]}}."
            )
            events.append(warning("prepare", "checkbox_unfilled", what, checkboxes[0]))
    return events
