"""Running independent tasks with joblib: in threads, in processes, or on a Dask cluster."""

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from typing import Any, TypeVar

from cvcrc_cli.basics.errors import CvcrcError
from cvcrc_cli.basics.options import Compute
from cvcrc_cli.basics.threads import collect_seldom, one_thread_each, worker_count

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


def run_tasks(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    compute: Compute,
    threaded: bool,
    title: str,
) -> list[Result]:
    """`function(shared, item)` for each item, in order."""
    from joblib import Parallel, delayed, parallel_config

    workers = min(worker_count(compute.jobs), len(items))
    tasks = (delayed(function)(shared, item) for item in items)
    with ExitStack() as stack:
        if compute.scheduler:
            from cvcrc_cli.basics.cluster import dask_backend

            stack.enter_context(dask_backend(compute.scheduler, shared))
            tasks = (delayed(_on_one_thread)(function, shared, item) for item in items)
            parallel = Parallel(-1, return_as="generator", batch_size=1)
        elif threaded or workers == 1:
            parallel = Parallel(workers, backend="threading", return_as="generator")
        else:
            # joblib replaces a worker that has grown, which is no concern of the user's.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
            stack.enter_context(parallel_config("loky", inner_max_num_threads=1))
            parallel = Parallel(
                workers, return_as="generator", initializer=_end_with, initargs=(os.getpid(),)
            )
        try:
            results = parallel(tasks)
            return list(with_bar(results, len(items), title) if compute.progress else results)
        except BrokenExecutor as error:
            raise CvcrcError(
                "A worker process died, most likely for lack of memory. Nothing was saved.",
                "Try fewer --jobs.",
            ) from error


def _on_one_thread(function: Callable[..., Result], *arguments: Any) -> Result:
    with one_thread_each():
        return function(*arguments)


def _end_with(parent: int) -> None:
    """A parent that is killed outright cannot stop its workers, so each watches for that."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    collect_seldom()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    threading.Thread(target=watch, daemon=True).start()


def with_bar(results: Iterable[Result], total: int, title: str) -> Iterator[Result]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    console = Console(file=sys.stderr)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        yield from progress.track(results, total, description=title)
