"""The page of commands and flags, from the typer application."""

from collections.abc import Iterator
from typing import Any, get_type_hints

import typer

from docs.tools.markdown import Blocks, link_to_heading, paragraphs, prose, table
from ratestbed.cli.app import build_app
from ratestbed.model.table import parts_of

_EXIT_CODES = [
    ("0", "The command is done."),
    ("1", "A device or the run failed."),
    ("2", "A file, an option or an argument is wrong."),
    ("3", "The rate limit was not met."),
    ("128 + n", "Signal n stopped the command. Ctrl-C gives 130."),
]


def _commands_in(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, command in sorted(group.commands.items()):
        if hasattr(command, "commands"):
            yield from _commands_in(command, f"{prefix}{name} ")
        elif not command.hidden:
            yield prefix + name, command


def all_commands() -> dict[str, Any]:
    """Return every command by its whole name, such as `calibrate fit`."""
    return dict(_commands_in(typer.main.get_command(build_app()), ""))


def _is_option(parameter: Any) -> bool:
    return parameter.param_type_name == "option"


def _spelling(parameter: Any) -> str:
    """Return an argument or an option as it is typed."""
    if not _is_option(parameter):
        return parameter.metavar or parameter.name.upper()
    flags = " / ".join([*parameter.opts, *parameter.secondary_opts])
    return flags if parameter.is_flag else f"{flags} {parameter.metavar or 'VALUE'}"


def _default(parameter: Any) -> str:
    """Return the text of the Default column."""
    if parameter.required:
        return "required"
    if _is_option(parameter) and parameter.secondary_opts and parameter.default is not None:
        return f"`{(parameter.opts if parameter.default else parameter.secondary_opts)[0]}`"
    if parameter.default is None or parameter.default is False or parameter.default == "":
        return ""
    return f"`{parameter.default}`"


def _meaning(parameter: Any, command: Any) -> str:
    """Return the help text, followed by the choices unless it names them all."""
    text = prose(parameter.help or "")
    annotation = get_type_hints(command.callback).get(parameter.name)
    choices = [part for part in parts_of(annotation) if isinstance(part, str)]
    if all(choice in text for choice in choices):
        return text
    return f"{text} One of {', '.join(f'`{choice}`' for choice in choices)}."


def _section(name: str, command: Any) -> Blocks:
    """Return one command's usage, help and table of options."""
    parameters = [parameter for parameter in command.params if not parameter.hidden]
    arguments = [_spelling(parameter) for parameter in parameters if not _is_option(parameter)]
    usage = " ".join(["ratestbed", name, *arguments, "[OPTIONS]"])
    rows = [(f"`{_spelling(each)}`", _default(each), _meaning(each, command)) for each in parameters]
    return [
        f"## {name}",
        f"```text\n{usage}\n```",
        *paragraphs(command.help),
        table(["Argument or option", "Default", "Meaning"], rows),
    ]


def commands_page() -> Blocks:
    """Return the page that lists every command with its arguments and options."""
    commands = all_commands()
    overview = [(link_to_heading(name), paragraphs(command.help)[0]) for name, command in commands.items()]
    return [
        "# Commands",
        "`ratestbed COMMAND --help` prints the same text, and `ratestbed --version` prints the version. "
        "With `--json`, standard output holds [JSON](json.md) alone, and all else goes to standard error.",
        table(["Command", "What it does"], overview),
        table(["Exit code", "Meaning"], _EXIT_CODES),
        *(block for name, command in commands.items() for block in _section(name, command)),
    ]
