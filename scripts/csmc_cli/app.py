"""Puts the commands together, and turns bad input into one line and exit status 2."""

import importlib
import inspect
import pkgutil
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated, Any, NoReturn

import typer

from csmc_cli import commands, options, output

ORDER = ("list", "run", "compare", "reproduce", "tune", "train", "evaluate", "export", "sweep", "template")


def _version(asked: bool) -> None:
    if asked:
        print(f"csmc-gym {version('csmc-gym')}")
        raise typer.Exit


def _root(
    _: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")] = False,
) -> None:
    """Power converters and motors, simulated switch by switch. Start with: csmc-gym compare VSI"""


def build() -> typer.Typer:
    plain: dict[str, Any] = {"add_completion": False, "pretty_exceptions_enable": False, "rich_markup_mode": None}
    app = typer.Typer(callback=_root, context_settings={"help_option_names": ["-h", "--help"]}, **plain)
    for name in sorted((module.name for module in pkgutil.iter_modules(commands.__path__)), key=ORDER.index):
        module = importlib.import_module(f"{commands.__name__}.{name}")
        command = module.command
        if "flags" in inspect.signature(command).parameters:
            command = options.with_flags(command, vars(module).get("FLAGS"))
        app.command(name)(command)
    return app


def _refuse(message: str) -> NoReturn:
    print(f"csmc-gym: {' '.join(message.split())}", file=sys.stderr)
    sys.exit(2)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # Ω and µ must not end a command on a legacy console
            stream.reconfigure(errors="replace")
    try:
        with output.compiling(), output.telling():
            status = build()(arguments, prog_name="csmc-gym", standalone_mode=False)
    except (ValueError, ModuleNotFoundError, OSError) as error:
        _refuse(str(error))
    except MemoryError:
        _refuse("this machine ran out of memory; shorten the duration, or run fewer policies or episodes")
    except typer.Abort:
        sys.exit(130)
    except Exception as error:
        # Usage errors are click's or, in later versions of typer, those of its own copy of click.
        if not hasattr(error, "format_message"):
            raise
        _refuse(error.format_message())
    sys.exit(status if isinstance(status, int) else 0)
