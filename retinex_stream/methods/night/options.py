"""What users may set for `night`."""

from retinex_stream.core.options import Options, option


class NightOptions(Options):
    denoise: float = option(0.5, "Denoising in time and space; 0 is off.", ge=0, le=1)
    brightness: float = option(0.0, "Added to the automatic exposure.", unit="stops", ge=-3, le=3)
    max_gain: float = option(
        50.0, "Upper limit of the gain; noise may set a lower one.", ge=1, le=255
    )
    shadows: float = option(1.0, "How far uneven light is evened out; 0 is not at all.", ge=0, le=2)
    highlights: float = option(
        250.0, "The level that the gain never lifts a pixel past.", unit="levels", ge=100, le=252
    )
    white_balance: float = option(
        0.65, "How far the colour of the light is taken out; 0 keeps it.", ge=0, le=1
    )
    dehaze: float = option(0.4, "How far a veil or fog is cleared; 0 leaves it.", ge=0, le=1)
    subject: float = option(
        0.0, "How far the exposure is set for a person in front of the camera.", ge=0, le=1
    )
    deflicker: float = option(
        1.0, "How far a mains lamp's rolling bands are taken out; 0 leaves them.", ge=0, le=1
    )
    saturation: float = option(1.0, "Colourfulness at night; 0 is grey.", ge=0, le=2)
