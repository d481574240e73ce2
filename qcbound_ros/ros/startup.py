"""What a node's executable does before the slow imports."""

import os
import signal
import threading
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
    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)  # Every later thread inherits this.
    threading.Thread(target=_deliver_signals, name="qcbound-signals", daemon=True).start()
    return int(import_module(f"{__package__}.{name}").main())


def _deliver_signals() -> None:
    """Call Python's handlers from here: OSQP installs its own for SIGINT, which would swallow it."""
    while True:
        number = signal.sigwait(STOP_SIGNALS)
        if callable(handler := signal.getsignal(number)):
            handler(number, None)
