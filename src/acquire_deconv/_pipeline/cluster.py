"""Run named tasks on the workers of a Dask cluster."""

import asyncio
import logging
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from typing import Any

from acquire_deconv._errors import InputError, TaskError
from acquire_deconv._memory import available_bytes
from acquire_deconv._pipeline.budget import Allowance, for_work
from acquire_deconv._pipeline.controls import Controls
from acquire_deconv._pipeline.engine import Engine, Phase, Task, named, perform
from acquire_deconv._version import __version__
from acquire_deconv.io._guards import import_extra

_SHARE_OF_LIMIT = 0.75  # Dask pauses a worker at 80% of its limit
_QUEUED_PER_THREAD = 3
_POLL_SECONDS = 0.5
_LOST = "the connection to the Dask scheduler was lost"


class ClusterEngine(Engine):
    """Each thread of each worker takes one task. Dask runs again what a lost worker had."""

    remote = True

    def __init__(self, client: Any, budget: int | None) -> None:
        self._client = client
        with self._asking():
            client.wait_for_workers(1)
            self.allowance = Allowance(_room_of_a_thread(client, budget), spread=True)

    @property
    def threads(self) -> int:
        """Of the workers that are there now; a cluster grows and shrinks."""
        with self._asking():
            return max(1, sum(self._client.nthreads().values()))

    @contextmanager
    def _asking(self) -> Iterator[None]:
        """Dask tells of a lost scheduler in many ways, by how far its client has noticed."""
        try:
            yield
        except (OSError, CancelledError, asyncio.CancelledError) as error:
            raise TaskError(_LOST) from error
        except Exception as error:
            if self._client.status != "running":
                raise TaskError(_LOST) from error
            raise

    def at_once(self, phase: Phase, controls: Controls) -> int:
        return min(phase.count, self.threads)

    def _run(
        self,
        phase: Phase,
        tasks: Iterable[Task],
        controls: Controls,
        deliver: Callable[[Task, Any], None],
    ) -> None:
        remote = replace(controls, threads=controls.threads or 1)
        waiting = iter(tasks)
        running: dict[Future[Any], Task] = {}
        executor = self._client.get_executor(pure=False)
        try:
            while True:
                # Submitting a few at a time keeps the scheduler's memory flat however many wait.
                for task in islice(
                    waiting, max(0, _QUEUED_PER_THREAD * self.threads - len(running))
                ):
                    with self._asking():
                        running[executor.submit(perform, task.work, task.within(remote))] = task
                if not running:
                    return
                for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                    task = running.pop(future)
                    with self._asking():
                        is_input = isinstance(future.exception(), InputError)
                        if future.exception() and not is_input:
                            self._client.nthreads()  # a failure may be the scheduler's own
                    with named(task.name or ("" if is_input else "a task on the cluster")):
                        value = future.result()
                    deliver(task, value)
                if self._client.status != "running":
                    raise TaskError(_LOST)
        finally:
            if self._client.status == "running":
                executor.shutdown(wait=False)


@contextmanager
def connected(
    address: str, budget: int | None, tell: Callable[[str], None]
) -> Iterator[ClusterEngine]:
    """The cluster of the scheduler at an address."""
    distributed = import_extra("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    logging.getLogger("distributed.client").addFilter(_is_news)
    with client, warnings.catch_warnings():
        # Each task carries its PSF, which can be large; no pixels of the image go with it.
        warnings.filterwarnings("ignore", "Sending large graph")
        if not client.nthreads():
            tell(f"Waiting for a worker to join {address}")
        yield ClusterEngine(client, budget)


def _is_news(record: logging.LogRecord) -> bool:
    """Closing a client that is trying to reconnect makes it log a traceback."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


def callers_client() -> Any:
    """The Client that the caller has made the default, or None. A worker's own is not one."""
    if (distributed := sys.modules.get("distributed")) is None or on_worker():
        return None
    try:
        return distributed.default_client()
    except ValueError:
        return None


def on_worker() -> bool:
    """Whether this thread runs a task of a cluster."""
    worker = sys.modules.get("distributed.worker")
    return worker is not None and hasattr(worker.thread_state, "execution_state")


def _room_of_a_thread(client: Any, budget: int | None) -> int:
    rooms = []
    for address, answer in client.run(_describe_worker, on_error="return").items():
        if isinstance(answer, OSError):  # it has just left
            continue
        if isinstance(answer, Exception):
            raise InputError(f"the worker {address} cannot run acquire-deconv: {answer}")
        version, limit, threads = answer
        if version != __version__:
            raise InputError(
                f"the worker {address} has acquire-deconv {version}, and this is {__version__}"
            )
        rooms.append(for_work(min(int(_SHARE_OF_LIMIT * limit), budget or limit)) // threads)
    if not rooms:
        raise InputError("no worker of the Dask cluster answers")
    return int(min(rooms))


def _describe_worker(dask_worker: Any) -> tuple[str, int, int]:
    limit = dask_worker.memory_manager.memory_limit or available_bytes()
    return __version__, limit, dask_worker.state.nthreads
