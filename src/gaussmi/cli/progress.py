"""Telling a person what Snakemake is doing."""

import re
import time
from collections.abc import Callable


class Progress:
    """Turns Snakemake's log, given line by line, into one line for each job started."""

    def __init__(self, say: Callable[[str], None]):
        self.say, self.began = say, time.monotonic()
        self.total, self.started = "?", set[str]()

    def __call__(self, line: str) -> None:
        if (found := re.fullmatch(r"total +(\d+)", line)) and self.total == "?":
            self.total = str(int(found[1]) - 1)  # the target rule does no work
        elif found := re.fullmatch(r"\s*Job (\d+): (.*)", line):
            self.started.add(found[1])
            count = f"{len(self.started):>{len(self.total)}}/{self.total}"
            self.say(f"[{count}] {time.monotonic() - self.began:5.0f} s  {found[2]}")
        elif line.startswith("Nothing to be done"):
            self.say("Nothing to be done: every result is up to date.")
