"""The `nlpbe` command. Its modules import PySCF only when they run, so that --help is quick."""

import argparse
import contextlib
import errno
import functools
import gc
import importlib
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from nlpbe_core import __version__
from nlpbe_core.errors import InputError, NLPBEError

__all__ = ["main"]

_COMMANDS = ("run", "equilibria", "bind", "scan", "solvents", "backends")
_FAILED_WRITES = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line. The status is 0, 1 for a failed calculation, or 2 for bad input."""
    if arguments is None:
        gc.freeze()  # the modules last as long as the process, and need no search for garbage
    for stream in (sys.stdout, sys.stderr):
        # A console that cannot show Å should print an escape, not fail.
        with contextlib.suppress(AttributeError, ValueError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    parser = argparse.ArgumentParser(
        prog="nlpbe",
        description="Put a molecule into a salt solution, by the non-linear Poisson-Boltzmann "
        "equation.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"nlpbe {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    words = _with_negative_lists(sys.argv[1:] if arguments is None else arguments)
    # The commonest one does not wait for the others' modules.
    for name in ["run"] if words[:1] == ["run"] else _COMMANDS:
        importlib.import_module(f"{__name__}._{name}").register(commands)
    options, unknown = parser.parse_known_args(words)
    try:
        _refuse_unknown(unknown, vars(options))
        options.owns_process = arguments is None
        with warnings.catch_warnings():
            warnings.showwarning = functools.partial(_show_warning, set())
            status = int(options.command(options))
        print(end="", flush=True)
        return status
    except NLPBEError as error:
        print(f"nlpbe: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        if error.errno not in (errno.EPIPE, *_FAILED_WRITES):
            raise
        # Python would try the rest of the output again on exit, and complain.
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        # A closed pipe only says that its reader, `head` for instance, has had enough.
        with contextlib.suppress(OSError):
            if error.errno != errno.EPIPE:
                print(
                    f"nlpbe: error: {error.filename or 'The output'} cannot be written: "
                    f"{error.strerror}. Make room, or send it elsewhere.",
                    file=sys.stderr,
                )
        return 1
    except KeyboardInterrupt:
        print("nlpbe: interrupted", file=sys.stderr)
        return 130


def _with_negative_lists(arguments: Sequence[str]) -> list[str]:
    """argparse takes a value such as -1,0 or -1e-3 for a flag, unless it holds a space."""
    return [f" {word}" if re.fullmatch(r"-\.?\d[-+.,:\de]*", word) else word for word in arguments]


def _refuse_unknown(unknown: Sequence[str], known: dict[str, Any]) -> None:
    from nlpbe_core._checks import suggestion

    if unknown:
        flags = [f"--{name.replace('_', '-')}" for name in known]
        raise InputError(
            f"Unknown argument {unknown[0]!r}.{suggestion(unknown[0].partition('=')[0], flags)} "
            "--help lists the options."
        )


def _show_warning(shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    """Print a warning once. A job builds its medium twice: to check the input, and to solve."""
    if str(message) not in shown:
        shown.add(str(message))
        print(f"nlpbe: warning: {message}", file=sys.stderr)
