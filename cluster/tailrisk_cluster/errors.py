"""Faults of the machines that compute. They may pass, so a scheduled run tries again."""

from tailrisk.errors import InputError


class ClusterError(OSError):
    """The cluster did not get the work done. The message names the cause and what was kept."""


class UnreachableScheduler(InputError, ClusterError):
    """Either the address is wrong or the scheduler is down."""
