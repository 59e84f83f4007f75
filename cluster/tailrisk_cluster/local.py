"""Worker processes on this machine, which listen on loopback only and end with their parent."""

import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from tempfile import TemporaryDirectory

import dask.config
import psutil
from dask.system import CPU_COUNT
from distributed import LocalCluster, Nanny

LOOPBACK = "127.0.0.1"
# With this much for each, the default number of workers fits in memory.
WORKER_BYTES = 1_000_000_000

_SETTINGS = {
    # A worker's death is charged to its tasks at once; they are then tried again one by one.
    "distributed.scheduler.allowed-failures": 0,
    # Nobody looks at a private cluster's monitors.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "logging": {"distributed": "critical", "tornado": "critical", "asyncio": "critical"},
    # Dask's default hands every freed array back to the system, and each new one then costs page faults.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 512 * 2**20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_MAX_": 0,
    "distributed.nanny.pre-spawn-environ.MALLOC_ARENA_MAX": 1,
}


class _BriskNanny(Nanny):
    async def kill(self, timeout: float = 5, reason: str = "nanny-kill") -> None:
        """Workers hold nothing that is not on the disk, and an orderly exit would wait for the block in hand."""
        if self.pid:
            with suppress(psutil.NoSuchProcess):
                psutil.Process(self.pid).kill()
        await super().kill(timeout, reason)


def default_workers() -> int:
    return int(max(1, min(CPU_COUNT, psutil.virtual_memory().available // WORKER_BYTES)))


@contextmanager
def local_cluster() -> Iterator[LocalCluster]:
    """It has no workers until it is scaled."""
    with dask.config.set(_SETTINGS), TemporaryDirectory(prefix="tailrisk-dask-", ignore_cleanup_errors=True) as scratch:
        with _deaf_to_ctrl_c():
            cluster = LocalCluster(
                n_workers=0,
                threads_per_worker=1,
                worker_class=_BriskNanny,
                host=LOOPBACK,
                protocol="tcp://",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"},
                silence_logs=logging.CRITICAL,
                memory_limit=0,
                local_directory=scratch,
                preload=[f"{__package__}.preload"],
            )
        with cluster:
            yield cluster


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Threads and processes started in here never see Ctrl-C, which is for the main thread to handle."""
    resource_tracker.ensure_running()  # its own start would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
