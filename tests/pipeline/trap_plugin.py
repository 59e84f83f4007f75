"""A tail that misbehaves on request, on the windows that end with a return of -30%. Installed as a plug-in."""

import os
import time
from pathlib import Path

import numpy as np

from tailrisk.models.registration import register_tail


def risk(losses, a):
    if losses[-1] > 0.3:
        folder = Path(os.environ["TRAP_FOLDER"])
        if (folder / "raise").exists():
            raise RuntimeError("the trap was sprung")
        if (folder / "die").exists():
            os._exit(1)
        while (folder / "hold").exists():
            (folder / f"held-{os.getpid()}").touch()
            time.sleep(0.05)
    var = np.sort(losses)[-(a * len(losses)).astype(int)]
    return var, var * 1.2


register_tail("trap", risk)
