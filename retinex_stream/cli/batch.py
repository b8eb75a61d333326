"""`retinex-stream batch`."""

import logging
import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from retinex_stream.cli import file_flags, flags
from retinex_stream.cli.help import Help
from retinex_stream.core.errors import OptionError

if TYPE_CHECKING:
    from retinex_stream.apps.batch.run import Batch

log = logging.getLogger(__name__)

HELP = Help(
    common="--out --preset --brightness --strength --denoise --overwrite --report",
    groups={
        "Sharing out the work": "--threads --split --scheduler",
        "Reading and writing": "--container",
    },
    examples={
        "batch footage --out enhanced": "Every video and photo below a folder",
        'batch "cards/**/*.mp4" --out enhanced -p driver': "Only the clips of a dashcam",
    },
)


def batch(
    inputs: Annotated[list[str], Argument(help="Files, folders and globs.", metavar="INPUT...")],
    out: Annotated[Path, Option(help="The folder that mirrors the inputs.", metavar="DIR")],
    method: flags.Method = None,
    preset: flags.Preset = None,
    assignments: flags.Set = None,
    brightness: flags.Brightness = None,
    strength: flags.Strength = None,
    smoothing: flags.Smoothing = None,
    denoise: flags.Denoise = None,
    compare: flags.Compare = False,
    scale: flags.Scale = 1.0,
    input_range: file_flags.InputRange = file_flags.Range.auto,
    deinterlace: file_flags.Deinterlace = True,
    audio: file_flags.Audio = True,
    metadata: file_flags.Metadata = True,
    track: file_flags.Track = None,
    container: Annotated[
        str | None,
        Option(help="mp4, mkv, mov, webm or ts.  [default: each input's, or mp4]", metavar="NAME"),
    ] = None,
    codec: file_flags.Codec = None,
    crf: file_flags.Crf = None,
    encoder_preset: file_flags.EncoderPreset = None,
    overwrite: Annotated[
        bool, Option("-y", "--overwrite", help="Also replace files that no batch wrote.")
    ] = False,
    report: Annotated[
        Path | None, Option(help="Write each file's result as JSON.", metavar="FILE")
    ] = None,
    scheduler: Annotated[
        str | None, Option(help="Run on the workers of this Dask scheduler.", metavar="ADDRESS")
    ] = None,
    split: Annotated[
        float, Option(help="Share out long files in parts this long; 0 never.", metavar="SECONDS")
    ] = 60,
    threads: Annotated[
        int | None, Option(help="Cores to use here.  [default: all]", metavar="N", min=1, max=256)
    ] = None,
    quiet: flags.Quiet = False,
    verbose: flags.Verbose = False,
) -> None:
    """Enhance many files, on this machine or a cluster. A rerun skips what is finished."""
    from retinex_stream.apps.batch.recipe import BatchRecipe
    from retinex_stream.apps.batch.run import Batch
    from retinex_stream.cli.report import INTERRUPTED, progress_bar, stop_signals
    from retinex_stream.core.limits import usable_cores
    from retinex_stream.media.containers import suffix_for
    from retinex_stream.media.encoding import Encoding
    from retinex_stream.media.photo import STILL_FORMATS
    from retinex_stream.sinks.file.staging import StagedFile, writing
    from retinex_stream.sources.inputs import Reading

    flags.start_logging(quiet, verbose)
    settings = flags.settings_from_flags(
        method, preset, assignments, strength, smoothing, denoise, brightness
    )
    encoding = Encoding(codec, crf, encoder_preset)
    if not (split >= 0 and scale > 0):
        raise OptionError(f"--split and --scale cannot be {split:g} and {scale:g}; raise them")
    reading = Reading(
        full_range=input_range.is_full,
        deinterlace=deinterlace,
        audio=audio,
        track=track,
        metadata=metadata,
    )
    given = flags.options_from_flags(assignments, strength, smoothing, denoise, brightness)
    recipe = BatchRecipe(
        settings,
        encoding=encoding,
        reading=reading,
        scale=scale,
        compare=compare,
        preset=preset,
        given=[*given, "method"] if method else list(given),
    )
    suffix = suffix_for(container, encoding) if container else None
    work = Batch(inputs, out, recipe, video_suffix=suffix, overwrite=overwrite)
    for_video = {"--container": container, "--track": track, **encoding.flags(beside_pictures=True)}
    if all(item.job.output.suffix.lower() in STILL_FORMATS for item in work.items):
        for flag in (flag for flag, value in for_video.items() if value is not None):
            log.warning("%s does nothing, as no input is a video", flag)
    if scheduler and threads:
        log.warning("--threads does nothing with --scheduler; each worker has its own setting")
    if report and work.touches(report):
        raise OptionError(f"--report {report} is an input or an output; choose another name")
    report_file = StagedFile(report, overwrite=True) if report else None
    try:
        with (
            stop_signals(work.stop) as signalled,
            progress_bar("batch", work.bytes_to_do, quiet) as show,
        ):
            work.run(
                cores=threads or usable_cores(),
                scheduler=scheduler,
                part_length=split,
                progress=lambda: show(
                    work.bytes_done, f"{work.counts.total()}/{len(work.items)} files"
                ),
            )
    finally:
        if report_file:
            with writing(report_file.path):
                report_file.partial.write_text(work.report() + "\n")
            report_file.publish()
    _summarise(work, out, quiet)
    raise Exit(INTERRUPTED if signalled.is_set() else 1 if work.counts["failed"] else 0)


def _summarise(work: "Batch", out: Path, quiet: bool) -> None:
    from retinex_stream.apps.batch.run import about

    for item in work.items:
        if item.error is not None:
            print(f"failed: {about(item, item.error)}", file=sys.stderr)
    if work.passed_over and not quiet:
        kinds = Counter(
            "hidden" if path.name.startswith(".") else path.suffix.lower() or "without extension"
            for path in work.passed_over
        )
        listed = ", ".join(f"{count} {kind}" for kind, count in kinds.most_common(8))
        print(f"not taken for videos or pictures: {listed}", file=sys.stderr)
    others = f", {len(work.passed_over)} passed over" if work.passed_over else ""
    counts, left = work.counts, len(work.items) - work.counts.total()
    if not quiet or left:
        print(
            f"{out}: {counts['done']} done, {counts['skipped']} skipped, {counts['failed']} failed"
            f"{others} in {work.seconds:.1f} s"
            + (f"; run it again for the {left} left" if left else ""),
            file=sys.stderr,
        )
