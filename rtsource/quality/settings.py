"""The tables ``[quality]``, ``[gate]`` and ``[scanner]`` of a config."""

from pydantic import Field, PositiveFloat

from rtsource.core.settings import Settings

LEAST_VOLUMES = 5
"""An average of n volumes adds 1/n to the EEG's power, so fewer than this are not used."""


class GuardSettings(Settings):
    """When a channel is bad.

    Attributes
    ----------
    noisy_uv
        A channel is noisy when its rms above 30 Hz, without hum, stays above this and far above
        the other channels'.
    line_noise_uv
        Hum with a larger rms gives a warning.
    recovery_s
        How long a bad channel must be sound before it returns. Each early relapse doubles it.
    max_bad_fraction
        With more of the EEG channels bad, the signal is unfit for feedback.
    """

    noisy_uv: PositiveFloat = 40.0
    line_noise_uv: PositiveFloat = 25.0
    recovery_s: float = Field(1.0, ge=0.5, le=3600.0)
    max_bad_fraction: float = Field(0.5, ge=0.0, le=1.0)


class GateSettings(Settings):
    """When the artifact gate closes.

    Attributes
    ----------
    tolerance
        Scales every limit: above 1 the gate passes more, below 1 less.
    hold_s
        How long the gate stays closed after an artifact has ended.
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
    volumes, beats
        How many are averaged. Fewer follow head movements sooner, and add more noise.
    """

    trigger: str = Field("R128", min_length=1)
    ecg: str | None = None
    volumes: int = Field(30, ge=LEAST_VOLUMES, le=200)
    beats: int = Field(40, ge=5, le=200)
