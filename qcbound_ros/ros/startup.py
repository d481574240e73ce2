"""What a node's executable does before the slow imports."""

import os
import signal
from importlib import import_module

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def start(name: str) -> int:
    """Run `main()` of the module `name` in this package, and return its exit status."""
    # The matrices are small: more BLAS threads would only spin. BLAS reads these when it is loaded.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    # Until the node spins there is nothing to tidy, and compiling kernels must not hold up Ctrl-C.
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: os._exit(0))
    return int(import_module(f"{__package__}.{name}").main())
