"""Settings for a process that is ours alone: a command, or one of its local workers."""

import atexit
import gc


def tune_process() -> None:
    """Call it before the heavy libraries are imported."""
    # They make millions of lasting objects. Walking over those as they are imported, and again at
    # the end, takes a third of a short command's time.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
