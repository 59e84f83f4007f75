"""Run by each local worker as it starts, so that its imports overlap the start of everything else."""

import gc
from importlib import import_module

from distributed import Worker


def dask_setup(worker: Worker) -> None:
    import_module("tailrisk.store.assembling")
    gc.freeze()  # what imports made is never garbage, and scanning it again and again is slow
