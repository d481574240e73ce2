"""The `qcbound` command.

A subcommand is a module with `add_arguments(parser)` and `run(args) -> int`. Only the one that is asked
for is imported.
"""

from __future__ import annotations

import argparse
import atexit
import gc
import importlib
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

from . import __version__
from .analysis import BAD_INPUT

_BROKEN_PIPE = 141
_ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM)

_COMMANDS = {
    "replay": "run the filter over recordings, and report how far the position could be trusted",
    "tune": "fit the noise parameters and time offsets to a recording",
    "simulate": "write a simulated recording, with its truth",
    "validate": "check the bounds against Monte Carlo runs of the filter",
    "compile": "compile the numerical kernels now, so that no later start has to",
}


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="qcbound", description="IMU and GNSS navigation with certified covariance bounds."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if name == chosen:
            module = importlib.import_module(f".analysis.{name}.command", __package__)
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _use_one_blas_thread() -> None:
    """Our matrices are small: more threads only spin. BLAS reads these when NumPy is first imported."""
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")


def _collect_seldom() -> None:
    """Numba and SciPy bring many lasting objects. Searching them for garbage is futile, above all at exit."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


@contextmanager
def _ending_on_signals() -> Iterator[None]:
    """Ctrl-C and SIGTERM raise SystemExit, so that every `with` tidies up. The status is a shell's."""
    received: list[int] = []

    def end(number: int, _frame: Any) -> None:
        tidying = bool(received) and sys.exc_info()[0] is not None
        received.append(number)
        if not tidying:
            raise SystemExit

    def end_again(dropped: Any) -> None:
        """Python drops an exception in a destructor, or in a callback from Numba's compiler."""
        if received:
            threading.Timer(0.1, signal.raise_signal, received[:1]).start()
        else:
            sys.__unraisablehook__(dropped)

    heard = [number for number in _ENDING_SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
    sys.unraisablehook = end_again
    for number in heard:
        signal.signal(number, end)
    try:
        yield
    finally:
        for number in heard:
            signal.signal(number, signal.SIG_IGN if received else signal.SIG_DFL)
        sys.unraisablehook = sys.__unraisablehook__
        if received:  # Whatever exception an import or a compiled function has made of ours.
            print("qcbound: interrupted", file=sys.stderr)
            raise SystemExit(128 + received[0])


def _run(arguments: list[str]) -> int:
    args = _parser(arguments[0] if arguments else None).parse_args(arguments)
    from .jit.compiling import announcing_compilation  # Only now: --help must not wait for Numba.

    with announcing_compilation(lambda notice: print(f"qcbound: {notice}", file=sys.stderr)):
        return args.run(args)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand and return its exit status."""
    arguments = sys.argv[1:] if argv is None else [str(argument) for argument in argv]
    _use_one_blas_thread()
    process_is_ours = argv is None
    if process_is_ours:
        _collect_seldom()
    try:
        with _ending_on_signals() if process_is_ours else nullcontext():
            return _run(arguments)
    except SystemExit as request:  # A signal; or argparse, which has printed the help or its complaint.
        if not isinstance(request.code, int):
            raise
        return request.code
    except BrokenPipeError:  # As in `qcbound ... | head`. Python flushes stdout once more at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except (ValueError, OSError) as error:
        if os.environ.get("QCBOUND_TRACEBACK"):
            raise
        print(f"qcbound: error: {error}", file=sys.stderr)
        return BAD_INPUT
