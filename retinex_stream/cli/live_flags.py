"""The flags of the commands that take a live input."""

from typing import Annotated

from typer import Option

Size = Annotated[
    str | None, Option(help="Size to ask a webcam for.  [default: 1280x720]", metavar="WxH")
]
Fps = Annotated[
    float | None,
    Option(help="Frame rate to ask a webcam for, or of a folder of pictures.", metavar="RATE"),
]
PasswordEnv = Annotated[
    str | None,
    Option(help="Environment variable with the password of the URL's user.", metavar="NAME"),
]
Segment = Annotated[
    float | None, Option(help="Start a new recording file this often.", metavar="SECONDS")
]
PipeFormat = Annotated[
    str | None, Option(help='Format of the output "-".  [default: ts]', metavar="ts|y4m")
]
