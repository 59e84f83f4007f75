"""Run by each local worker as it starts, so that its imports overlap the start of everything else."""

from importlib import import_module

from distributed import Worker

from tailrisk_cluster.garbage import collect_garbage_rarely


def dask_setup(worker: Worker) -> None:
    collect_garbage_rarely()
    import_module("tailrisk.store.assembling")
