"""Lays out a command's help: its common flags, then the others by subject, then examples."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from typer.core import TyperCommand

_COMMON = "Common options"
_SUBJECTS = {
    "Picture": "--preset --brightness --strength --denoise --smoothing --method --set --compare "
    "--scale",
    "Part of the input": "--start --end --duration --frames --track --audio --metadata",
    "Reading and writing": "--overwrite --codec --crf --encoder-preset --hwaccel --input-range "
    "--deinterlace",
    "Cameras and streams": "--size --fps --password-env --transport --timeout "
    "--trust-certificate --segment --pipe-format",
}
_GENERAL = "--threads --quiet --verbose --help"


@dataclass(frozen=True)
class Help:
    """A command's module holds one as `HELP`. Flags are given by long name, with spaces between."""

    examples: Mapping[str, str]  # what follows `retinex-stream`, and what it does
    common: str = ""  # shown first, and followed by any flag that is in no group
    groups: Mapping[str, str] = field(default_factory=dict)  # the command's own, by heading

    def arrange(self, flags: list[str]) -> dict[str, list[str]]:
        """Each flag under the first heading that lists it."""
        listed = [(_COMMON, self.common), *self.groups.items(), *_SUBJECTS.items()]
        left, sections = list(flags), dict[str, list[str]]()
        for heading, names in [*listed, ("General", _GENERAL)]:
            own = [name for name in names.split() if name in left]
            sections.setdefault(heading, []).extend(own)
            left = [name for name in left if name not in own]
        sections[_COMMON] += left
        return {heading: own for heading, own in sections.items() if own}


def laid_out(page: Help) -> type[TyperCommand]:
    """Typer groups flags only in its boxed help, which is slow to load and cuts long names."""

    class LaidOutCommand(TyperCommand):
        def format_options(self, ctx: Any, formatter: Any) -> None:
            arguments, options = [], {}
            for parameter in self.get_params(ctx):
                if not (record := parameter.get_help_record(ctx)):
                    continue
                if parameter.param_type_name == "argument":
                    arguments.append(record)
                else:
                    options[max(parameter.opts, key=len)] = record
            sections = {"Arguments": arguments} if arguments else {}
            for heading, flags in page.arrange(list(options)).items():
                sections[heading] = [options[flag] for flag in flags]
            for heading, records in sections.items():
                with formatter.section(heading):
                    formatter.write_dl(records)

        def format_epilog(self, ctx: Any, formatter: Any) -> None:
            with formatter.section("Examples"):
                # Not wrapped, so that each can be pasted.
                for words, purpose in page.examples.items():
                    formatter.write(f"  # {purpose}\n  retinex-stream {words}\n")

    return LaidOutCommand
