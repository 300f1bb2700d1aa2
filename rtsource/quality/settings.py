"""The tables ``[quality]``, ``[gate]`` and ``[scanner]`` of a config."""

from pydantic import Field, PositiveFloat

from rtsource.core.settings import Settings

LEAST_VOLUMES = 5
"""An average of n volumes adds 1/n to the EEG's power, so fewer than this are not used."""


class GuardSettings(Settings):
    """When a channel counts as bad, and is replaced by interpolation.

    Attributes
    ----------
    noisy_uv
        A channel is noisy when its rms above 30 Hz, leaving out mains hum, stays above this many
        microvolts and is also far above the other channels'.
    line_noise_uv
        Mains hum with a larger rms than this gives a warning. The channel is kept.
    recovery_s
        How long a bad channel must look good before it is used again. The wait doubles each time
        that the channel soon fails again.
    max_bad_fraction
        If more than this fraction of the EEG channels is bad, there is no feedback.
    """

    noisy_uv: PositiveFloat = 40.0
    line_noise_uv: PositiveFloat = 25.0
    recovery_s: float = Field(1.0, ge=0.5, le=3600.0)
    max_bad_fraction: float = Field(0.5, ge=0.0, le=1.0)


class GateSettings(Settings):
    """The artifact gate, which withholds a feature while an artifact reaches it.

    Attributes
    ----------
    tolerance
        Multiplies every limit of the gate. Above 1 more of the EEG counts as clean, and below 1
        less.
    hold_s
        How long a feature is still withheld after an artifact has ended.
    """

    tolerance: float = Field(1.0, ge=0.25, le=100.0)
    hold_s: float = Field(0.3, ge=0.0, le=10.0)


class Screening(Settings):
    """Both, as trainers and analyses take them."""

    quality: GuardSettings = GuardSettings()
    gate: GateSettings = GateSettings()


class ScannerSettings(Settings):
    """How to remove the artifacts of simultaneous fMRI.

    Attributes
    ----------
    trigger
        The marker that the scanner sends once a volume.
    ecg
        The channel that times the pulse artifact; by default, one named ECG or EKG.
    volumes
        How many volumes are averaged to estimate the gradient artifact. Fewer follow head movements
        sooner, but add more noise.
    beats
        How many heartbeats are averaged to estimate the pulse artifact, with the same trade-off.
    """

    trigger: str = Field("R128", min_length=1)
    ecg: str | None = None
    volumes: int = Field(30, ge=LEAST_VOLUMES, le=200)
    beats: int = Field(40, ge=5, le=200)
