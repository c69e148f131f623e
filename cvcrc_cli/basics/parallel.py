"""Running independent tasks with joblib: in threads, in processes, or on a Dask cluster."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any, TypeVar

from cvcrc_cli.basics.captured_output import owning_the_process, warnings_dropped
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
    sklearn = sys.modules.get("sklearn")
    in_a_worker = partial(_in_a_worker, function, sklearn.get_config() if sklearn else None)
    with ExitStack() as stack:
        if compute.scheduler:
            from cvcrc_cli.basics.cluster import dask_backend

            stack.enter_context(dask_backend(compute.scheduler, shared))
            function = in_a_worker
            parallel = Parallel(-1, return_as="generator", batch_size=1)
        elif threaded or workers == 1:
            parallel = Parallel(workers, backend="threading", return_as="generator")
        else:
            # joblib replaces a worker that has grown, which is no concern of the user's.
            stack.enter_context(warnings_dropped("A worker stopped while some jobs"))
            function = in_a_worker
            stack.enter_context(parallel_config("loky", inner_max_num_threads=1))
            parallel = Parallel(
                workers, return_as="generator", initializer=_end_with, initargs=(os.getpid(),)
            )
        try:
            results = parallel(delayed(function)(shared, item) for item in items)
            return list(with_bar(results, len(items), title) if compute.progress else results)
        except BrokenExecutor as error:
            raise CvcrcError(
                "A worker process died, most likely for lack of memory. Nothing was saved.",
                "Try fewer --jobs.",
            ) from error


def _in_a_worker(
    function: Callable[..., Result], configuration: dict[str, Any] | None, *arguments: Any
) -> Result:
    """Run a task in another process, with the configuration that scikit-learn had in the caller."""
    with ExitStack() as stack:
        if configuration:
            from sklearn import config_context

            stack.enter_context(config_context(**configuration))
        with owning_the_process(), one_thread_each():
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
