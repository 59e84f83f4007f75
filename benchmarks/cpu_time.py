"""The stopwatch that benchmarks share."""

import time


def least_seconds(work, repeats: int = 3) -> float:
    """The least CPU time that `work()` took: other load on the machine only ever adds to it."""
    timings = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        timings.append(time.process_time() - start)
    return min(timings)
