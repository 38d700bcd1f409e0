"""The benu command."""

from __future__ import annotations

import gc
import os
import signal
import sys
from typing import NoReturn

from benu_core._cli.process import tune_process
from benu_core._errors import BenuError, InputError

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


class _Interrupt(KeyboardInterrupt):
    """If a plain one passes through `exec`, even to be caught, Python ends by SIGINT at exit."""


def main() -> NoReturn:
    tune_process()
    signal.signal(signal.SIGINT, _interrupt)
    signal.signal(signal.SIGTERM, _interrupt)
    sys.set_int_max_str_digits(0)
    if sys.stdout is None:
        sys.exit("benu: error: standard output is closed")
    status = _run(sys.argv[1:])
    try:
        sys.stdout.flush()
    except OSError:
        # Python flushes again as it exits, and would print the failure.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    # The last collections would walk every module, for memory that the system takes back anyway.
    gc.freeze()
    sys.exit(status)


def _interrupt(*_: object) -> None:
    """The first signal stops the work and cleans up. A second ends the process at once."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _abandon)
    raise _Interrupt


def _abandon(*_: object) -> None:
    os._exit(INTERRUPTED)


def _run(arguments: list[str]) -> int:
    try:
        from benu_core._cli.commands import dispatch

        return dispatch(arguments)
    except BrokenPipeError:
        # The reader, such as `head`, has all that it wanted.
        return DONE
    except (KeyboardInterrupt, Exception) as error:
        if "--debug" in arguments:
            import traceback

            traceback.print_exc()
        status, message = _describe(error)
        print(f"benu: {message}", file=sys.stderr)
        return status


def _describe(error: BaseException) -> tuple[int, str]:
    # A library may wrap the interrupt in an error of its own, so the handler is the witness.
    if isinstance(error, KeyboardInterrupt) or signal.getsignal(signal.SIGINT) is _abandon:
        return INTERRUPTED, "interrupted"
    if isinstance(error, BenuError):
        return BAD_INPUT if isinstance(error, InputError) else FAILED, f"error: {error}"
    if isinstance(error, MemoryError):
        return FAILED, "error: out of memory. Load the graph into a store and set --cache-size."
    if isinstance(error, OSError):
        return FAILED, f"error: {error}"
    return FAILED, f"unexpected {type(error).__name__}: {error}\n--debug shows where it arose."
