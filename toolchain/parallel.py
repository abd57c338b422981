"""Wait on several tools at once."""

import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def in_parallel(function: Callable[[T], R], items: Sequence[T], jobs: int) -> list[R]:
    """`function` of each item, in order. The first error is raised, and no further item is started.

    The threads are daemons, unlike an executor's, so Ctrl-C ends the process at once and its tools with it.
    """
    if jobs <= 1 or len(items) <= 1:
        return [function(item) for item in items]
    waiting = iter(list(enumerate(items)))
    results: dict[int, R] = {}
    errors: list[BaseException] = []

    def work() -> None:
        for index, item in waiting:
            try:
                if not errors:
                    results[index] = function(item)
            except BaseException as error:
                errors.append(error)

    threads = [threading.Thread(target=work, daemon=True) for _ in range(min(jobs, len(items)))]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    if errors:
        raise errors[0]
    return [results[index] for index in range(len(items))]
