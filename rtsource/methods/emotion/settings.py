"""The table ``[emotion]`` of a config."""

from rtsource.core.settings import Settings


class DecodingSettings(Settings):
    """How a trained decoder runs in a live session.

    Attributes
    ----------
    recentre
        Whether to shift the decoder so that it gives even odds for the EEG of each calibration
        block. That removes the offset of a new day. Turn it off if the calibration block is itself
        one of the classes.
    """

    recentre: bool = True


class EmotionSections(Settings):
    """What the method adds to a config."""

    emotion: DecodingSettings = DecodingSettings()
