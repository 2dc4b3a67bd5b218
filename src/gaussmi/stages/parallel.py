"""Sharing independent pieces of work among the machine's cores. The results do not depend on how many."""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import current_process, get_context
from typing import Any, TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")
_inherited: list[Callable[[Any], Any]] = []  # in a worker, its work


def _work(item: Any) -> Any:
    return _inherited[0](item)


def in_parallel(work: Callable[[Item], Value], items: Sequence[Item], cores: int) -> Iterator[Value]:
    """Yield `work` of each item, in order.

    Forked workers start at once, with the data. Where a fork is unsafe there are threads, which gain less.
    """
    if (workers := min(cores, len(items))) < 2:
        yield from map(work, items)
    elif sys.platform != "linux" or current_process().daemon:
        with ThreadPoolExecutor(workers) as threads:
            yield from threads.map(work, items)
    else:
        with ProcessPoolExecutor(workers, get_context("fork"), _inherited.append, (work,)) as pool:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of a notebook's idle threads
                results = pool.map(_work, items)
            yield from results
