"""Makes Ctrl-C end a command in one way, wherever it lands."""

from __future__ import annotations

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_REPEAT_SECONDS = 0.2


@contextmanager
def reliable_ctrl_c() -> Iterator[None]:
    """After Ctrl-C the block ends with KeyboardInterrupt, and its tidying up is not interrupted again.

    Python alone raises that exception once, in whatever code is running. A destructor or a callback from
    LLVM would drop it, and an import or a compiled function can turn it into another.
    """
    ours = threading.current_thread() is threading.main_thread()
    if not ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed, ended = False, threading.Event()
    report_dropped = sys.unraisablehook

    def on_signal(*_: Any) -> None:
        nonlocal pressed
        tidying = pressed and sys.exc_info()[0] is not None
        pressed = True
        if not (tidying or ended.is_set()):
            raise KeyboardInterrupt

    def on_dropped(dropped: Any) -> None:
        if not pressed:
            report_dropped(dropped)

    def repeat() -> None:
        while not ended.wait(_REPEAT_SECONDS):
            if pressed:
                _thread.interrupt_main()

    repeater = threading.Thread(target=repeat, name="qcbound-ctrl-c", daemon=True)
    repeater.start()
    try:
        sys.unraisablehook = on_dropped
        signal.signal(signal.SIGINT, on_signal)
        yield
    except Exception:
        if pressed:
            raise KeyboardInterrupt from None
        raise
    finally:
        ended.set()
        repeater.join()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = report_dropped
        if pressed:
            _forget_interrupted_exec()


def _forget_interrupted_exec() -> None:
    """Keep the exit status ours.

    CPython notes a KeyboardInterrupt that leaves `exec` of a string, as when an import builds a dataclass.
    `python -m` then ends by SIGINT, although the exception was handled. The next `exec` clears the note.
    """
    exec("")
