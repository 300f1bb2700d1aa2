"""What the trainer decides from the trials: its channels, methods, filters and window."""

import numpy as np

from rtsource.core.errors import DataError, list_some
from rtsource.core.preprocessing import Preprocessing
from rtsource.head.electrodes import Positions, imaging_channels
from rtsource.io.recording import Recording
from rtsource.methods.emotion.maths.features import SFREQ, SHORTEST_S
from rtsource.methods.emotion.maths.settings import INVERSE_OF, LONGEST_WINDOW_S, EmotionTraining
from rtsource.methods.emotion.training import deap
from rtsource.methods.emotion.training.notes import Notes
from rtsource.methods.emotion.training.trials import TrialSet

USUAL_WINDOW_S = 10.0  # the longest that is chosen unasked, but for DEAP
LOWPASS_HZ = 45.0

_MAINS_HZ = (50.0, 60.0)
_DEAP_MAINS_HZ = 50.0
_MAINS_PROBE_S = 20


def choose_methods(
    trials: TrialSet, positions: Positions | None, settings: EmotionTraining, notes: Notes
) -> tuple[tuple[str, ...], list[str]]:
    """Return the channels that all recordings have, and the methods that those allow."""
    caps = list(dict.fromkeys(trial.source.channels for trial in trials.trials))
    shared = tuple(name for name in caps[0] if all(name in cap for cap in caps))
    if not shared:
        raise DataError("The recordings have no EEG channel in common. Use those of one cap.")
    unshared = sorted({name for cap in caps for name in cap} - set(shared))
    if unshared:
        notes.add(f"Left out, since not every recording has them: {list_some(unshared)}.")
    with_dsc = settings.dsc or settings.method == "dsc"
    try:
        placed, note = imaging_channels(shared, positions)
    except DataError as error:
        if with_dsc or settings.method in INVERSE_OF:
            raise
        notes.add(f"Only the electrodes are decoded. {error}")
        return shared, ["tangent", "electrodes"]
    notes.add(note)
    methods = ["tangent", "tangent_regions", "electrodes", "loreta", "msp"]
    if with_dsc:
        methods.append("dsc")
    return placed, methods


def choose_preprocessing(
    channels: tuple[str, ...], first: Recording, settings: EmotionTraining, *, is_deap: bool
) -> Preprocessing:
    """Return the filters and the reference. The first recording tells the mains' frequency."""
    top_hz = max(high for _, high in settings.bands_hz)
    return Preprocessing(
        channels=channels,
        highpass_hz=deap.HIGHPASS_HZ if is_deap else 1.0,
        notch_hz=_DEAP_MAINS_HZ if is_deap else _mains_hz(first),
        lowpass_hz=max(LOWPASS_HZ, top_hz),
        reference="average" if len(channels) > 2 else "recorded",
        sfreq=SFREQ,
    )


def usual_window_s(trials: TrialSet) -> float:
    """Return the shortest trial's length. A stray one, under half the median, has no say."""
    lengths_s = np.array([trial.stop_s - trial.start_s for trial in trials.trials])
    median_s = np.median(lengths_s)
    if median_s < SHORTEST_S - 1e-9:
        raise DataError(
            f"Most trials last {median_s:g} s or less, and the features need {SHORTEST_S:g} s. "
            "Give longer trials, with their durations in seconds."
        )
    shortest_s = lengths_s[lengths_s > median_s / 2].min()
    longest_s = LONGEST_WINDOW_S if trials.is_deap else USUAL_WINDOW_S
    return float(np.clip(shortest_s, SHORTEST_S, longest_s))


def _mains_hz(recording: Recording) -> float:
    """Return the mains frequency that stands out more from its surroundings."""
    volts = np.nan_to_num(recording.crop(0, _MAINS_PROBE_S).volts(), posinf=0.0, neginf=0.0)
    tapered = (volts - volts.mean(axis=0)) * np.hanning(len(volts))[:, np.newaxis]
    power = (np.abs(np.fft.rfft(tapered, axis=0)) ** 2).mean(axis=1) + np.finfo(float).tiny
    hz = np.fft.rfftfreq(len(volts), 1 / recording.sfreq)

    def prominence(mains_hz: float) -> float:
        near = power[np.abs(hz - mains_hz) <= 0.5]
        around = power[np.abs(hz - mains_hz) <= 3.0]
        return near.max() / np.median(around) if len(near) else 0.0

    return max(_MAINS_HZ, key=prominence)
