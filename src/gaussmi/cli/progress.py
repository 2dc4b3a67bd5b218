"""Telling a person what Snakemake is doing."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class Progress:
    """Follows Snakemake's log line by line. With no bar to move, it says one line for each job started."""

    def __init__(self, say: Callable[[str], None], bar: Any):
        self.say, self.bar, self.began = say, bar, time.monotonic()
        self.total, self.started = "?", set[str]()

    def __call__(self, line: str) -> None:
        if (found := re.fullmatch(r"total +(\d+)", line)) and self.total == "?":
            self.bar.total = int(found[1]) - 1  # the target rule does no work
            self.total = str(self.bar.total)
        elif found := re.fullmatch(r"\s*Job (\d+): (.*)", line):
            self.started.add(found[1])
            self.bar.set_description_str(found[2], refresh=False)
            if self.bar.disable:
                count = f"{len(self.started):>{len(self.total)}}/{self.total}"
                self.say(f"[{count}] {time.monotonic() - self.began:5.0f} s  {found[2]}")
        elif (found := re.match(r"(\d+) of \d+ steps", line)) and not self.bar.disable:
            self.bar.update(min(int(found[1]), self.bar.total) - self.bar.n)
        elif line.startswith("Nothing to be done"):
            self.bar.close()
            self.say("Nothing to be done: every result is up to date.")


@contextmanager
def following(say: Callable[[str], None]) -> Iterator[Progress]:
    from gaussmi.outputs.progress_bar import progress_bar  # help is spared tqdm

    with progress_bar(1) as bar:
        yield Progress(say, bar)
