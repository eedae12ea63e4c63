"""The `ratestbed` command: gathers the subcommands, and turns errors into messages and exit codes."""

import importlib
import io
import logging
import os
import pkgutil
import sys
from typing import Annotated

import typer

from ratestbed.cli import commands
from ratestbed.cli.terminal import print_status
from ratestbed.errors import RatestbedError, Stopped


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"ratestbed {version('ratestbed')}")
        raise typer.Exit


def _about(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Control a rotatable-antenna uplink NOMA testbed. Start with `ratestbed run`: it needs no hardware."""


def build_app() -> typer.Typer:
    # Plain help, since loading rich would double the time that --help takes.
    app = typer.Typer(
        callback=_about,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    app.registered_commands.sort(key=lambda command: getattr(command.callback, "__name__", ""))
    return app


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print_status(f"warning: {record.getMessage()}")


def main(arguments: list[str] | None = None) -> None:
    # The matrices are small: more threads only slow them down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows code page lacks some signs
    logger, handler = logging.getLogger("ratestbed"), _Warnings(logging.WARNING)
    logger.addHandler(handler)
    try:
        build_app()(args=arguments, prog_name="ratestbed")
    except (RatestbedError, Stopped) as error:
        print_status(str(error) if isinstance(error, Stopped) else f"error: {error}")
        sys.exit(error.exit_code)
    except OSError as error:  # a full disk under standard output, or a folder that may not be entered
        print_status(f"error: {error}")
        sys.exit(1)
    finally:
        logger.removeHandler(handler)
