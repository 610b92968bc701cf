"""Where units of work run: in this process, on this machine's cores, or on a Dask cluster."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from sastrugi.errors import SastrugiError, UsageError
from sastrugi.version import __version__

Result = TypeVar("Result")
Work = Callable[..., None]
Jobs = Sequence[tuple[Any, ...]]
# The memory that the manual tells users to allow a worker.
WORKER_BYTES = 2e9
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# Jobs that wait at the scheduler: enough to feed a large cluster, and few enough to cost no memory.
_CLUSTER_QUEUE = 2000
# A local worker has one job in hand and one waiting, so that it never idles.
_JOBS_PER_WORKER = 2
# A scheduler that is up answers well within this.
_CONNECT_TIMEOUT_S = 10
# How soon a worker follows a run that was killed.
_ORPHAN_CHECK_S = 0.2
_ONE_AT_A_TIME = threading.Lock()


class LocalPool:
    """Workers are fresh interpreters, which never run the user's script again."""

    def __init__(self, workers: int | None) -> None:
        self._workers = workers
        self._executor: Any = None

    def run(self, work: Work, jobs: Jobs) -> Iterator[None]:
        """Yields once for each job that is done."""
        import loky
        from threadpoolctl import threadpool_limits

        workers = self._workers or loky.cpu_count()
        if workers == 1 or len(jobs) == 1:
            with threadpool_limits(workers):
                for job in jobs:
                    work(*job)
                    yield
            return
        if self._executor is None:
            self._executor = _start_workers(workers)
        waiting = iter(jobs)
        running: set[Future[None]] = set()
        try:
            while True:
                for job in islice(waiting, _JOBS_PER_WORKER * workers - len(running)):
                    running.add(self._executor.submit(work, *job))
                if not running:
                    return
                finished, running = wait(running, return_when=FIRST_COMPLETED)
                yield from (future.result() for future in finished)
        except BrokenProcessPool as error:
            raise SastrugiError(
                "a worker process died, perhaps for lack of memory.\nFinished work is kept: "
                "run the command again, with fewer --workers if it happens again."
            ) from error

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(wait=True, kill_workers=True)
            self._executor = None


class ClusterPool:
    """Dask's workers need the same Sastrugi, and the project and archive under the same paths."""

    def __init__(self, address: str, folder: Path, say: Callable[[str], None]) -> None:
        self._address, self._folder, self._say = address, folder, say
        self._client: Any = None

    def run(self, work: Work, jobs: Jobs) -> Iterator[None]:
        client = self._client = self._client or self._connect()
        from distributed import KilledWorker, as_completed

        def submit(job: tuple[Any, ...]) -> Any:
            return client.submit(
                _Errand(work, job, self._folder, __version__),
                key=f"sastrugi-{os.urandom(8).hex()}",
            )

        waiting = iter(jobs)
        running = as_completed(
            [submit(job) for job in islice(waiting, _CLUSTER_QUEUE)], loop=client.loop
        )
        for future in running:
            if future.status == "cancelled":
                raise SastrugiError(
                    f"the scheduler at {self._address} went away.\n"
                    "Finished work is kept: run the command again."
                )
            try:
                future.result()
            except KilledWorker as error:
                raise SastrugiError(
                    "a unit of work killed several workers in turn.\nGive each worker 2 GB or more."
                ) from error
            future.release()
            running.update([submit(job) for job in islice(waiting, 1)])
            yield

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None

    def _connect(self) -> Any:
        try:
            from distributed import Client
        except ImportError:
            raise UsageError(
                "cluster.scheduler needs Dask.\nInstall Sastrugi with its extra `cluster`."
            ) from None
        try:
            client = Client(self._address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise SastrugiError(
                f"no Dask scheduler answers at {self._address}: {error}.\n"
                'Start it, or set cluster.scheduler = "" to work on this machine.'
            ) from None
        if not client.nthreads():
            self._say(f"waiting for workers to join {self._address}")
        return client


class _Errand:
    """A job as an opaque callable, so that Dask does not look for tasks inside its arguments."""

    def __init__(self, work: Work, job: tuple[Any, ...], folder: Path, version: str) -> None:
        self.work, self.job, self.folder, self.version = work, job, folder, version

    def __call__(self) -> None:
        import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
        from threadpoolctl import threadpool_limits

        if self.version != __version__ or not self.folder.is_dir():
            raise SastrugiError(
                f"a worker lacks Sastrugi {self.version} or the folder {self.folder}.\n"
                "All workers need the same version and a shared file system."
            )
        # evalresp is not thread-safe, and two units at once would double the memory.
        with _ONE_AT_A_TIME, threadpool_limits(1):
            self.work(*self.job)


class Assistants:
    """Processes that share jobs with this one: as many as there are further cores, up to `most`.

    They start at once, and each may `prepare` itself while this process is still planning.
    """

    def __init__(self, most: int, prepare: Callable[[], object]) -> None:
        import loky

        self._count = min(loky.cpu_count() - 1, most)
        self._executor = _start_workers(self._count) if self._count > 0 else None
        if self._executor is not None:
            for _ in range(self._count):
                self._executor.submit(prepare)

    def share_out(
        self, work: Callable[..., Result], jobs: Jobs, here: Callable[..., Result]
    ) -> list[Result]:
        """The result of each job. They `work` from the first on, and this process does the same
        `here` from the last."""
        waiting = deque(enumerate(jobs))
        results: dict[int, Result] = {}
        futures: dict[int, Future[Result]] = {}
        try:
            while waiting:
                busy = sum(not future.done() for future in futures.values())
                # Near the end none is queued, or this process would wait for a backlog.
                wanted = min(_JOBS_PER_WORKER * self._count, len(waiting) // 2)
                while self._executor is not None and busy < wanted:
                    number, job = waiting.popleft()
                    futures[number], busy = self._executor.submit(work, *job), busy + 1
                number, job = waiting.pop()
                results[number] = here(*job)
            results |= {number: future.result() for number, future in futures.items()}
        except BrokenProcessPool:  # perhaps for lack of memory, of which one process needs less
            return [here(*job) for job in jobs]
        return [results[number] for number in range(len(jobs))]

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(wait=True, kill_workers=True)


def _start_workers(workers: int) -> Any:
    import loky

    _start_quiet_tracker()
    # loky would take a tile's memory for a leak, and restart its worker with a warning.
    environment = dict.fromkeys(_THREAD_VARIABLES, "1")
    environment["LOKY_MAX_MEMORY_LEAK_SIZE"] = "1e15"
    return loky.ProcessPoolExecutor(
        workers, initializer=_die_with, initargs=(os.getpid(),), env=environment
    )


def _start_quiet_tracker() -> None:
    """loky's clean-up process warns of semaphores that it frees, which is no news to a user."""
    from loky.backend import resource_tracker

    sys.warnoptions.append("ignore:resource_tracker")
    try:
        resource_tracker.ensure_running()
    finally:
        sys.warnoptions.pop()


def _die_with(parent: int) -> None:
    """End this worker if the run that started it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_ORPHAN_CHECK_S)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
