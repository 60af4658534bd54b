"""Jobs on a Dask cluster. The scheduler runs a lost worker's jobs again elsewhere."""

import concurrent.futures
import contextlib
import functools
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from hil.campaigns.closed_loop import ClosedLoop
from hil.campaigns.workers import Item, Result, run_chunk
from uaro.errors import BadInput, Error, Unavailable
from uaro.plan import Plan
from uaro.version import VERSION

CONNECT_S = 5.0
NO_WORKER_S = 30.0
POLL_S = 1.0
MOST_CHUNKS = 1000
FEWEST_IN_CHUNK = 5
_SAME_INSTALL = f"Install uaro[dask] {VERSION} and a C compiler on every worker."


@contextlib.contextmanager
def connect(address: str, plan: Plan) -> Iterator["ClusterWorkers"]:
    """For closed loops of this plan."""
    with reach(address) as cluster:
        yield ClusterWorkers(cluster, plan)


@contextlib.contextmanager
def reach(address: str) -> Iterator["Cluster"]:
    try:
        import distributed
        from distributed.comm.addressing import get_address_host
    except ImportError:
        raise Unavailable("--scheduler needs Dask. Install uaro[dask].") from None
    # Dask logs a traceback for each failure that is reported here in a line.
    log = logging.getLogger("distributed")
    before = log.handlers, log.propagate
    log.handlers, log.propagate = [logging.NullHandler()], False
    try:
        try:
            # Given no host, Dask would start a cluster of its own, or ask its configuration.
            if not get_address_host(address):
                raise ValueError
            client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
        except ValueError:
            raise BadInput(
                f"--scheduler {address!r} is no address. Write tcp://HOST:PORT."
            ) from None
        except (OSError, RuntimeError, TypeError):
            raise Unavailable(
                f"no Dask scheduler answers at {address}. Check the address, or start one with "
                "`dask scheduler`."
            ) from None
        with contextlib.closing(client):
            yield Cluster(client)
    finally:
        log.handlers, log.propagate = before


def _run_remotely(
    version: str, job: Callable[[bytes, Item], Result], plan: bytes, item: Item
) -> Result:
    if version != VERSION:
        raise Unavailable(f"a worker has uaro {VERSION}. Install {version} on every worker.")
    return job(plan, item)


def _run_chunk(
    job: Callable[[ClosedLoop, Item], Result], plan: bytes, items: Sequence[Item]
) -> list[Result]:
    return run_chunk(plan, True, job, items)


class ClusterWorkers:
    def __init__(self, cluster: "Cluster", plan: Plan) -> None:
        self._cluster, self._plan = cluster, plan.to_bytes()

    def map(
        self, job: Callable[[ClosedLoop, Item], Result], items: Sequence[Item]
    ) -> Iterator[Result]:
        size = max(FEWEST_IN_CHUNK, -(-len(items) // MOST_CHUNKS))
        chunks = [items[first : first + size] for first in range(0, len(items), size)]
        for results in self._cluster.map(functools.partial(_run_chunk, job), self._plan, chunks):
            yield from results


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client

    def map(
        self, job: Callable[[bytes, Item], Result], plan: bytes, items: Sequence[Item]
    ) -> Iterator[Result]:
        """In the order of `items`. The cluster forgets each result once it has been given."""
        submit = functools.partial(self._client.submit, pure=False)
        try:
            # A task and not scattered data, which would be gone with the worker that held it.
            shared = submit(bytes, plan)
            futures = deque(submit(_run_remotely, VERSION, job, shared, item) for item in items)
            while futures:
                self._await(futures[0])
                yield futures.popleft().result()
        except Error:
            raise
        except Exception as error:
            lost = isinstance(error, OSError | concurrent.futures.CancelledError)
            if lost or self._client.status != "running":
                raise Unavailable(
                    "the Dask scheduler was lost. Restart it and run again."
                ) from None
            cause = f"{type(error).__name__}: {str(error).strip():.160}"
            raise Unavailable(
                f"the cluster could not run a job ({cause}). {_SAME_INSTALL}"
            ) from None

    def _await(self, future: Any) -> None:
        seen_worker = time.monotonic()
        while True:
            with contextlib.suppress(TimeoutError):
                future.exception(timeout=POLL_S)
                return
            if self._client.nthreads():
                seen_worker = time.monotonic()
            elif time.monotonic() - seen_worker > NO_WORKER_S:
                raise Unavailable(
                    f"the scheduler has had no worker for {NO_WORKER_S:g} s. "
                    "Start one with `dask worker ADDRESS`."
                )
