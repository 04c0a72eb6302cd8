"""The `fishopt` program: it finds the commands, runs one, and turns any error into a message and an exit code."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated, Any

import typer

from ..data.version import VERSION
from ..models.errors import InputError, InputWarning
from ..reports.kit.text import printable
from . import commands
from .common import EXIT_CODES, finish, print_json
from .stopping import stoppable

INTERRUPTED = 130
_INTERRUPTION = {"status": "failed", "messages": ["interrupted; earlier output is unchanged"]}
SHOW_CURSOR = "\x1b[?25h"
COMMANDS = {
    "list": "Show the bundled problems.",
    "new": "Write a problem file to edit.",
    "solve": "Solve a problem both ways, and write a report.",
    "explain": "Derive a problem's optimality conditions.",
    "equilibria": "Find MSY, MEY and other steady states.",
    "sweep": "Solve over a range of parameter values.",
    "fit": "Fit a stock model to catch records.",
    "advise": "Fit the records, and give catch options.",
    "export": "Write a problem as a stand-alone script.",
    "reproduce": "Recompute the results of five papers.",
}
"""Each is a module of `commands`. This is the order of `--help`."""
YOUNG_OBJECTS = 50_000
"""Garbage is collected after this many new objects. At Python's 700, loading the libraries sets it off all the time."""


def _print_version(wanted: bool) -> None:
    if wanted:
        finish({}, False, f"fishopt {VERSION}")


def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Optimal control of fisheries, solved twice and cross-checked.

    \b
    Examples:
      fishopt solve sardinella-quota
      fishopt new my-fishery.toml
      fishopt solve my-fishery.toml --set delta=0.1
    """


def build_app(wanted: str = "") -> typer.Typer:
    """The program with every command, or with just the `wanted` one, which starts sooner."""
    app = typer.Typer(
        callback=_program,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    for name in [wanted] if wanted in COMMANDS else COMMANDS:
        app.command(name, short_help=COMMANDS[name])(import_module(f"{commands.__name__}.{name}").command)
    return app


def run(arguments: Sequence[str]) -> int:
    """Run a command line and return its exit code. FISHOPT_DEBUG=1 lets an unforeseen error through."""
    arguments = list(arguments) or ["--help"]
    as_json = "--json" in arguments
    try:
        with _notes_on_stderr():
            code = build_app(arguments[0])(arguments, prog_name="fishopt", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        code = INTERRUPTED
    except Exception as error:
        record = _failure(error)
        _complain(record, as_json)
        return EXIT_CODES[record["status"]]
    if code == INTERRUPTED:
        _complain(_INTERRUPTION, as_json)
    return int(code)


@contextmanager
def _notes_on_stderr() -> Iterator[None]:
    """Show each `InputWarning` once, as a plain line."""
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if category is InputWarning:
            print(f"fishopt: note: {printable(str(message))}", file=sys.stderr)
        else:
            show_other(message, category, *place, **more)

    with warnings.catch_warnings(action="default", category=InputWarning):
        warnings.showwarning = show
        yield


def _last_words() -> int:
    """For a run that is ended by force, perhaps while its output is still diverted for a progress display."""
    sys.stdout, sys.stderr = sys.__stdout__ or sys.stdout, sys.__stderr__ or sys.stderr
    if sys.stderr.isatty():
        print(SHOW_CURSOR, file=sys.stderr)
    _complain(_INTERRUPTION, "--json" in sys.argv)
    sys.stdout.flush()
    return INTERRUPTED


def _failure(error: Exception) -> dict[str, Any]:
    if isinstance(error, InputError):
        return {"status": "invalid", "messages": [str(error)]}
    if isinstance(error, typer.TyperException):
        context = getattr(error, "ctx", None)
        advice = f"Try '{context.command_path if context else 'fishopt'} --help'."
        return {"status": "invalid", "messages": [f"{error.format_message()} {advice}"]}
    from ..solve.results import InfeasibleError, SolveError

    if isinstance(error, InfeasibleError):
        return {"status": "infeasible", "messages": [str(error)], "shortfall": error.shortfall}
    if isinstance(error, SolveError | OSError):
        return {"status": "failed", "messages": [str(error)]}
    if os.environ.get("FISHOPT_DEBUG"):
        raise error
    message = f"unexpected {type(error).__name__}: {str(error)[:500]}. Set FISHOPT_DEBUG=1 to see where it arose."
    return {"status": "failed", "messages": [message]}


def _complain(record: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(record)
    print(f"fishopt: {record['status']}: {printable(record['messages'][0])}", file=sys.stderr)


def main() -> None:
    """The entry point of the installed command."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A Windows code page has no δ.
    gc.set_threshold(YOUNG_OBJECTS)
    with stoppable(_last_words):
        code = run(sys.argv[1:])
    gc.freeze()  # There is nothing to gain from collecting the libraries' objects on the way out.
    sys.exit(code)
