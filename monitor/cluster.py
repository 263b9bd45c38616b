"""Spreading long work over a Dask cluster."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.metadata import version
from typing import Any

from models.blocks import spreading
from models.errors import InputError, MonitorError

__all__ = ["on_cluster"]

DISTRIBUTION = "mortality-monitor"


@contextmanager
def on_cluster(scheduler: Any, *, timeout: float = 20) -> Iterator[None]:
    """Within this block, draws, folds and paths are worked on a cluster, and give the same values.

    `scheduler` is a Dask client, which is left open, or a scheduler's address. `timeout` is the seconds
    to wait for the scheduler, and then for its first worker.
    """
    try:
        from distributed import Client
    except ImportError:
        raise InputError(f'A scheduler needs Dask: pip install "{DISTRIBUTION}[dask]".') from None
    with ExitStack() as stack:
        client = (
            scheduler if isinstance(scheduler, Client) else stack.enter_context(_connect(scheduler, timeout))
        )
        _require_workers(client, timeout)
        stack.enter_context(spreading(partial(_map, client)))
        yield


def _connect(address: Any, timeout: float) -> Any:
    from distributed import Client

    remedy = "Give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786."
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"The scheduler must be a Dask client or an address, not {address!r}. {remedy}")
    try:
        return Client(address, timeout=timeout, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"No Dask scheduler answers at {address}. {remedy}") from error


def _require_workers(client: Any, timeout: float) -> None:
    if client.status != "running":
        raise InputError("The Dask client is closed. Open a new one, or give the scheduler's address.")
    try:
        client.wait_for_workers(1, timeout=timeout)
    except TimeoutError:
        address = client.scheduler.address
        raise InputError(f"The scheduler has no workers. Start one with `dask worker {address}`.") from None
    ours = version(DISTRIBUTION)
    for worker, theirs in client.run(version, DISTRIBUTION, on_error="return").items():
        if theirs != ours and isinstance(theirs, str | ImportError):
            found = f"version {theirs}" if isinstance(theirs, str) else "no copy"
            raise InputError(f"The worker at {worker} has {found} of {DISTRIBUTION}. Install {ours} on it.")


class _Parcel:
    """Keeps Dask from looking inside an argument for tasks of its own."""

    def __init__(self, contents: Any) -> None:
        self.contents = contents


def _same(thing: Any) -> Any:
    return thing


def _map(client: Any, function: Callable[[Any], Any], pieces: Sequence[Any]) -> list[Any]:
    from distributed import KilledWorker

    # The function carries the data. As a task's result it reaches each worker once, and, unlike data
    # that were scattered, the scheduler can make it again when the worker that held it is lost.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = client.submit(_same, _Parcel(function), pure=False)
        futures = [client.submit(_work, shared, _Parcel(piece), pure=False) for piece in pieces]
    try:
        return client.gather(futures)
    except KilledWorker as error:
        raise MonitorError(
            "One piece of work killed several workers in turn. Give them more memory."
        ) from error
    except CancelledError as error:
        raise MonitorError("The scheduler was lost, or cancelled the work. Run the study again.") from error
    finally:
        for future in (shared, *futures):
            future.release()


def _work(function: _Parcel, piece: _Parcel) -> Any:
    """One piece on one thread: Dask already runs a piece on each of a worker's threads."""
    import numba

    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        with spreading(map):
            return function.contents(piece.contents)
    finally:
        numba.set_num_threads(threads)
