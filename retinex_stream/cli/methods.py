"""`retinex-stream methods`."""

from typing import Annotated

from typer import Argument

from retinex_stream.cli.help import Help

HELP = Help({"methods": "List them", "methods night": "What --set can change in the default one"})


def methods(
    name: Annotated[
        str | None, Argument(help="Show this method's options.", metavar="[NAME]")
    ] = None,
) -> None:
    """List the methods and say which run live, or show one's options."""
    from retinex_stream.core.options import describe
    from retinex_stream.methods import METHODS, method_class, method_summary

    if name is None:
        for method, entry in METHODS.items():
            runs = "live" if entry.live else "files" if entry.looks_ahead else "slow"
            print(f"{method:<16}{runs:<7}{method_summary(method)}")
        print("\nslow: too slow for a camera, unless coupled with --set couple=3x3.")
        print("files: needs later frames. `methods NAME` shows a method's options.")
        return
    print(f"{name}: {method_summary(name)}\n")
    for described in describe(method_class(name).Options):
        print(
            f"  {described.name}={described.default}  ({described.values})\n      {described.text}"
        )
