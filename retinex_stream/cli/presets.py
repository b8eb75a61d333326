"""`retinex-stream presets`."""

from typing import Annotated

from typer import Argument

from retinex_stream.cli.help import Help

HELP = Help({"presets": "List them", "presets cctv > mine.toml": "Start your own from one of them"})


def presets(
    name: Annotated[
        str | None,
        Argument(help="Check this preset and show all its settings.", metavar="[NAME_OR_TOML]"),
    ] = None,
) -> None:
    """List the presets, or print one in full as TOML."""
    from retinex_stream.engine.presets import load_preset, preset_names
    from retinex_stream.engine.settings import resolve_settings

    if name is None:
        for shipped in preset_names():
            preset = load_preset(shipped)
            print(f"{shipped:<8}{preset.method:<7}{preset.description}")
        return
    print(resolve_settings(preset=name).as_toml(), end="")
