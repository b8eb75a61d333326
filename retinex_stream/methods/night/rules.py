"""Every constant of `decide`. A pair is the range over which something fades in."""

from __future__ import annotations

from typing import NamedTuple


class Look(NamedTuple):
    target: float  # level that the key is lifted towards, before the shoulder
    lift: float  # the share of the way there, in stops; the rest of the darkness is kept
    compression: float  # share of the illumination's unevenness that is taken out
    dimming: float  # share of that which also holds for levels above the key
    hardness: float  # power of the shoulder: the higher, the later it bends
    detail: float  # power of its level's gain that detail gets at least
    # The level from which that holds in full, and from half of which it begins to. In a lit scene's
    # shadows it would only darken a dark coat against the road.
    visible: float


class Signal(NamedTuple):
    """How far the darkest levels can be believed."""

    max_gain: float
    toe: float  # level at which the gain is halved, to keep blacks black
    grey_below: float  # level under which colour is only noise
    half_colour: float  # levels above that at which half of it is kept
    coring: float  # squared chroma of which half is taken for an error
    colour: float  # a gain on what is left, to make up for all that


# Exposure. A picture with nothing bright in it is underexposed, and is brought up all the way. One
# with lamps or floodlit walls is a night scene, and should stay one.
WELL_LIT = (45.0, 110.0)  # mean levels, over which the gain fades out
UNDEREXPOSED = Look(
    target=155, lift=1, compression=0.55, dimming=0.8, hardness=4, detail=0.4, visible=1
)
LAMPLIT = Look(
    target=135, lift=0.85, compression=0.22, dimming=1, hardness=2, detail=0.85, visible=68
)
LIGHTS = (70.0, 190.0)  # levels of the brightest spots, from the one look to the other
COLOURED = 0.8  # of its brightest channel, that a coloured light counts for
SUBSTANCE = (0.1, 0.3)  # share of the picture with detail, under which it stays dim
DIM, LEAST_STOPS = 0.38, 1.1  # of the gain, for a picture that holds nothing; what it still gets
SHADOW_STOPS = 1.5  # the most that shadows get on top of the exposure
BEYOND_LIMIT = 0.7  # stops
SHADOWS = (0.06, 0.22)  # share of a well-lit picture in deep shadow
BACKLIT_COMPRESSION, BACKLIT_PIVOT = 0.52, 125.0  # for those shadows; the level that stays
VIVID = 0.5  # see `counted_excess`
# A camera's curve has a toe, so colour that is lifted from far down comes out too strong.
DEEP_STOPS, DEEP_COLOUR = (3.0, 4.6), 0.8
CRISP = 0.15  # detail's extra gain

# Noise. A sensor's grain dithers the picture, so denoising recovers levels between the codes. Once
# a codec has flattened it, more gain would only show its steps.
DITHERED = Signal(max_gain=50, toe=0.25, grey_below=1.3, half_colour=2.3, coring=0.1, colour=1.02)
QUANTISED = Signal(max_gain=13, toe=2.0, grey_below=2.5, half_colour=4, coring=0.5, colour=1.1)
GRAIN = (0.1, 0.7)  # levels, from the one limit of the gain to the other
NOISE_BUDGET = 90.0  # levels of noise that the gain may make, before denoising
CLIPPED_MEAN = 0.4  # σ by which strong noise, clipped at 0, lifts the mean of black
DROWNED, PALED = (0.11, 0.34), 0.5  # noise over the key; the colour that is then given back
ROUNDING = 0.45  # levels of noise that a clean picture counts as having
VISIBLE_NOISE = (0.9, 1.4)  # levels, after the gain

# Veil. In good light a correction is weaker, since a camera's own works well there: the share that
# its option leaves is so many times larger.
DAYLIGHT, BY_DAY = (75.0, 110.0), 3.0
PEDESTAL, PEDESTAL_TOE = (2.0, 10.0), 0.3  # darkest levels that are a camera's black; toe for each
LARGEST_TINT = 2.5  # levels
TINTED = (0.15, 0.35)  # chroma over the darkest level; a dark thing's own colour is less
UNTINTED = (22.0, 50.0)  # keys; with less gain an offset hardly shows, and a wrong one would
OFFSET = (0.4, 0.65)  # `sameness`, which shows an offset for what it is without those two
STAINED, LATER_COLOUR = (1.5, 6.0), 10.0  # chroma left in the blacks; levels added to `half_colour`
NOT_BLACK = (8.0, 16.0)  # darkest levels, whose colour is then a thing's own
VEILED, CLEAR_BLACK = (14.0, 34.0), 6.0  # the darkest channel's darkest level; what is left of it
COLOURLESS = (0.76, 0.86)  # that level over luma's; what has colour is a thing, such as dark skin
LARGEST_VEIL, THICKEST_VEIL = 50.0, 0.55  # levels; of the mean level
FOGGY, CLEARING = (0.5, 0.66), 1.5  # paleness; the contrast that the thickest fog is given more
FOG_STOPS, FOG_COLOUR = 0.15, 0.25  # and its extra light, and colour

# Cast, in degrees.
TINGED = (3.5, 8.5)  # a weaker one is as likely the scene's own colour
LARGEST_CAST = 26.0
FOLIAGE = (16.0, 26.0)  # no lamp is so green
SUPPORT = (0.12, 0.55)  # without surfaces of its colour, it is a mix of lights, or a sunset
BOLDNESS = 6.0  # times that support, for whoever asks for all of the cast to go
NEUTRAL = (0.7, 1.5)  # grey surfaces over those, with which the light is white after all

# Mains.
PURITY, REGULARITY = (0.35, 0.55), (0.7, 0.85)
