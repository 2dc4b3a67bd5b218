"""One progress bar, for a terminal or a notebook."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

FORMAT = "{percentage:3.0f}% |{bar:30}| {elapsed} gone, {remaining} left  {desc}"


def is_watched() -> bool:
    return bool(sys.stderr and sys.stderr.isatty()) or "ipykernel" in sys.modules


@contextmanager
def progress_bar(total: int | None, delay: float = 0) -> Iterator[Any]:
    """Yield a tqdm bar, which shows after `delay` seconds if anyone is watching. Its clock runs during a long step."""
    done, hidden = threading.Event(), not is_watched()
    with tqdm(total=total, delay=delay, disable=hidden, leave=False, bar_format=FORMAT, miniters=0, smoothing=0) as bar:

        def tick() -> None:
            while not hidden and not done.wait(1):
                bar.update(0)

        threading.Thread(target=tick, daemon=True).start()
        try:
            yield bar
        finally:
            done.set()
