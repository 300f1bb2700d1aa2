"""The table ``[emotion]`` of a config."""

from rtsource.core.settings import Settings


class DecodingSettings(Settings):
    """How a decoder runs.

    Attributes
    ----------
    recentre
        Whether each calibration block becomes even odds, which takes out the day's offset. Turn it
        off if that block is itself one of the classes, and the probabilities must say so.
    """

    recentre: bool = True


class EmotionSections(Settings):
    """What the method adds to a config."""

    emotion: DecodingSettings = DecodingSettings()
