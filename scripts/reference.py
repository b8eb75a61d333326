"""Writes docs/options.md and docs/cli.md from the declarations in the code."""

from pathlib import Path

import typer.main

from retinex_stream.cli.app import COMMANDS, build_app
from retinex_stream.core.options import OptionRow, Options, describe
from retinex_stream.methods import METHODS, method_class, method_summary

DOCS = Path(__file__).parents[1] / "docs"
NOTE = "<!-- Written by scripts/reference.py. -->"

OPTIONS_INTRO = """\
Give an option as `--set key=value`, in a [preset](presets.md), or as a keyword in Python. On the
command line a list is written `15,80,250`. Levels run from 0 to 255 at any bit depth."""

CLI_INTRO = """\
A flag beats a file, which beats the default. Progress and notices go to stderr. The exit code is
0 when done, 1 after a failure, 2 for wrong usage and 130 after an interruption."""


def option_table(options: list[OptionRow]) -> str:
    rows = [f"| `{o.name}` | {o.default or 'empty'} | {o.values} | {o.text} |" for o in options]
    return "\n".join(["| option | default | values | meaning |", "|---|---|---|---|", *rows])


def options_page() -> str:
    shared = describe(Options)
    parts = [NOTE, "# Options", OPTIONS_INTRO, "## Every method", option_table(shared)]
    for name in METHODS:
        own = [option for option in describe(method_class(name).Options) if option not in shared]
        parts += [f"## `{name}`", method_summary(name), option_table(own) if own else "No more."]
    return "\n\n".join(parts) + "\n"


def cli_page() -> str:
    commands = typer.main.get_command(build_app()).commands
    parts = [NOTE, "# Command line", CLI_INTRO]
    for name in COMMANDS:
        command = commands[name]
        context = command.context_class(
            command, info_name=f"retinex-stream {name}", terminal_width=96
        )
        parts += [f"## `{name}`", f"```text\n{command.get_help(context)}\n```"]
    return "\n\n".join(parts) + "\n"


PAGES = {"options.md": options_page, "cli.md": cli_page}

if __name__ == "__main__":
    for file_name, page in PAGES.items():
        (DOCS / file_name).write_text(page(), "utf-8")
