"""Joblib's Dask back end, on a scheduler that the user runs."""

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from cvcrc_cli.basics.errors import CvcrcError, OptionError, quoted
from cvcrc_cli.basics.usercode import describe

_SECONDS_TO_CONNECT = 4
_SECONDS_FOR_A_WORKER = 60


@contextmanager
def dask_backend(address: str, shared: object) -> Iterator[None]:
    """`shared` goes to each worker once, however many tasks use it."""
    if not find_spec("distributed"):
        raise OptionError("--scheduler needs Dask: run pip install '.[cluster]' in cvcrc's source.")
    from distributed import KilledWorker
    from joblib import parallel_config

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with _connect(address) as client:
        try:
            client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
            with parallel_config("dask", client=client, scatter=[shared]):
                yield
        except (KilledWorker, CancelledError, TimeoutError, ModuleNotFoundError) as error:
            raise CvcrcError(
                f"The cluster at {address} could not finish. {describe(error)}",
                "Check that it has workers with enough memory and the same version of cvcrc.",
            ) from error


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT)
    except ValueError as error:
        raise OptionError(
            f"--scheduler {quoted(address)} is not an address.", "Write it like tcp://host:8786."
        ) from error
    except OSError as error:
        raise CvcrcError(
            f"No Dask scheduler answered at {address} within {_SECONDS_TO_CONNECT} seconds.",
            "Start one with `dask scheduler`, check the address, or drop --scheduler.",
        ) from error
