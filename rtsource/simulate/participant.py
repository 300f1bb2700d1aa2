"""A simulated participant, whose every source, state and blink is known.

The EEG is the sum of four parts:

- rhythms: narrow-band noise in patches of cortex, seen through the template head;
- a background with a 1/f spectrum, from all over the cortex;
- blinks, while the eyes are open;
- white noise at each electrode.

The participant passes through states, which set the size of each rhythm and the background's
pattern. A rhythm also waxes and wanes by itself, follows the participant's effort, and may follow
the amygdala.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeInt, field_validator

from rtsource.core.errors import ConfigError, list_some, suggest
from rtsource.core.settings import Settings
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.head.electrodes import standard_positions
from rtsource.head.model import Head, make_head
from rtsource.simulate.anatomy import (
    SOURCES,
    STATES,
    State,
    background_mixing,
    blink_field,
    source_patches,
)
from rtsource.simulate.noise import peak_density, pink_density, shaped_noise

_ROWS_OF_CAP_64 = (
    "Fp1 Fpz Fp2 AF7 AF3 AFz AF4 AF8",
    "F7 F5 F3 F1 Fz F2 F4 F6 F8",
    "FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8",
    "T7 C5 C3 C1 Cz C2 C4 C6 T8",
    "TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8",
    "P9 P7 P5 P3 P1 Pz P2 P4 P6 P8 P10",
    "PO7 PO3 POz PO4 PO8 O1 Oz O2 Iz",
)
CAP_64 = tuple(name for row in _ROWS_OF_CAP_64 for name in row.split())
TARGETS = (*dict.fromkeys(source.rhythm for source in SOURCES), "amygdala")
MAX_EFFORT = 3.0

_STEP_S = 0.1
_STATE_S = (20.0, 40.0)
_STATE_FADE_S = 1.0
_BLINK_V = 130e-6
_BLINK_RISE_S = 0.1
_BLINK_GAP_S = 1.0
_FIRST_BLINK_S = 6.0
_EFFORT_LAG_S = 0.5
_WAXING = 0.15  # the standard deviation of each source's own slow change in log amplitude
_SENSOR_NOISE_V_PER_ROOT_HZ = 0.06e-6
_MOMENTS_AM = 1e-9 * np.array([source.moment_nam for source in SOURCES]).T
_COUPLING = np.array([source.coupling for source in SOURCES])
_TARGET_OF_SOURCE = [TARGETS.index(source.rhythm) for source in SOURCES]


class ParticipantSettings(Settings):
    """Who is simulated, and with what cap.

    Attributes
    ----------
    sfreq
        The sampling rate in Hz.
    channels
        10-05 names.
    seed
        Each seed is another run of the same person.
    states
        The states to go through, in this order and again, each for 20 to 40 s.
    blinks_per_min
        The mean rate while the eyes are open.

    Examples
    --------
    >>> settings = rtsource.ParticipantSettings(channels=("fz", "pz"), states=("relaxed",))
    >>> settings.channels
    ('Fz', 'Pz')
    """

    channels: Annotated[tuple[str, ...], Field(min_length=1)] = CAP_64
    sfreq: Annotated[float, Field(ge=50, le=20_000)] = 500.0
    seed: NonNegativeInt = 0
    states: Annotated[tuple[State, ...], Field(min_length=1)] = STATES
    blinks_per_min: Annotated[float, Field(ge=0, le=40)] = 8.0

    @field_validator("channels")
    @classmethod
    def _spell(cls, channels: tuple[str, ...]) -> tuple[str, ...]:
        known = {name.casefold(): name for name in standard_positions()}
        if unknown := [name for name in channels if name.casefold() not in known]:
            cure = suggest(unknown[0], known.values()) or " Use names such as Fz, C3 and Oz."
            raise ValueError(f"the 10-05 system has no {list_some(map(repr, unknown))}.{cure}")
        spelt = tuple(known[name.casefold()] for name in channels)
        if repeated := sorted({name for name in spelt if spelt.count(name) > 1}):
            raise ValueError(f"{list_some(repeated)} is there twice. Name each channel once.")
        return spelt


@dataclass(frozen=True)
class Activity:
    """Samples of EEG with the truth behind them; every array has one row for each sample.

    Attributes
    ----------
    eeg
        Volts, against a distant reference.
    state
        An index into :data:`STATES`.
    moments
        The moment of each of :data:`SOURCES`, in A·m.
    blink
        What blinking adds at Fp1, in volts.
    amygdala
        Neural activity, in standard deviations.
    """

    eeg: Samples
    state: NDArray[np.intp]
    moments: Floats
    blink: Floats
    amygdala: Floats


class Participant:
    """Endless EEG. The same settings give the same samples, however many are read at a time.

    Parameters
    ----------
    settings
        Who is simulated, and with what cap.

    Attributes
    ----------
    signal
        The description of the EEG.
    head
        The head that the sources lie in.

    Examples
    --------
    >>> participant = rtsource.Participant(rtsource.ParticipantSettings(channels=("Fz", "Pz")))
    >>> participant.regulate(1.0, "alpha")
    >>> participant.read(100).shape
    (100, 2)
    """

    def __init__(self, settings: ParticipantSettings | None = None) -> None:
        self.settings = settings or ParticipantSettings()
        self.signal = Signal(self.settings.sfreq, self.settings.channels)
        self.head, self._source_fields, self._mixing = _anatomy(self.settings.channels)
        self._efforts = np.zeros(len(TARGETS))
        self._steps = self._generate()
        self._unread = next(self._steps)

    def read(self, n_samples: int) -> Samples:
        """Return the next samples, in volts."""
        return self.read_with_truth(n_samples).eeg

    def read_with_truth(self, n_samples: int) -> Activity:
        """Return the next samples, and what made them."""
        steps = [self._unread]
        n_ready = len(self._unread.eeg)
        while n_ready < n_samples:
            steps.append(next(self._steps))
            n_ready += len(steps[-1].eeg)
        arrays = []
        for field in fields(Activity):
            arrays.append(np.concatenate([getattr(step, field.name) for step in steps]))
        self._unread = Activity(*(array[n_samples:].copy() for array in arrays))
        return Activity(*(array[:n_samples] for array in arrays))

    def regulate(self, effort: float, target: str = "alpha") -> None:
        """Hold an effort from now on; its effect follows with a time constant of 0.5 s.

        A rhythm's amplitude is multiplied by ``2 ** effort``. The amygdala's activity is shifted
        by ``effort`` standard deviations. Zero is rest.
        """
        if target not in TARGETS:
            raise ConfigError(f"Cannot regulate {target!r}. Choose from {', '.join(TARGETS)}.")
        if not abs(effort) <= MAX_EFFORT:
            raise ConfigError(f"An effort lies within ±{MAX_EFFORT:g}, not at {effort}.")
        self._efforts[TARGETS.index(target)] = effort

    def _generate(self) -> Iterator[Activity]:
        """Yield the activity in steps of 0.1 s, for ever.

        Steps of a fixed length keep even the rounding independent of the size of a read.
        """
        settings = self.settings
        n_rows = self.signal.n_samples(_STEP_S)
        rngs = np.random.default_rng(settings.seed).spawn(5)
        brain_rng, state_rng, blink_rng, drift_rng, sensor_rng = rngs

        source_fields = self._source_fields
        mixing = self._mixing
        eye_field = blink_field(settings.channels)
        sensor_noise_v = _SENSOR_NOISE_V_PER_ROOT_HZ * np.sqrt(settings.sfreq / 2)

        noises = shaped_noise(self._densities, settings.sfreq, brain_rng, n_rows=n_rows, memory_s=4)
        timeline = _timeline(settings, n_rows, state_rng, blink_rng)
        slow_changes = self._slow_changes(n_rows, drift_rng)
        for noise, (state, shares, blink), slow in zip(noises, timeline, slow_changes, strict=True):
            rhythms = noise[:, : len(SOURCES)]
            background = noise[:, len(SOURCES) :]
            amygdala = slow[:, 0]
            log_gains = slow[:, 1:]
            moments = rhythms * (shares @ _MOMENTS_AM) * np.exp(log_gains)
            eeg = moments @ source_fields + np.outer(blink, eye_field)
            for present in np.flatnonzero(shares.any(axis=0)):
                eeg += shares[:, [present]] * (background @ mixing[present])
            eeg += sensor_noise_v * sensor_rng.standard_normal(eeg.shape)
            yield Activity(eeg=eeg, state=state, moments=moments, blink=blink, amygdala=amygdala)

    def _densities(self, frequencies: Floats) -> Floats:
        """Return the spectrum of each rhythm, and then that of the background for each channel."""
        rhythms = [peak_density(frequencies, s.peak_hz, s.width_hz) for s in SOURCES]
        background = pink_density(frequencies, knee_hz=2.0, exponent=1.8)
        return np.hstack(rhythms + [background] * len(self.signal.channels))

    def _slow_changes(self, n_rows: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield the amygdala's activity, and beside it the log gain of each source."""
        step_s = n_rows / self.signal.sfreq

        def densities(hz: Floats) -> Floats:
            return np.tile(peak_density(hz, centre_hz=0.06, width_hz=0.025), 1 + len(SOURCES))

        # There is one value for each step, and the samples within a step ramp up to it.
        drifts = shaped_noise(densities, 1 / step_s, rng, n_rows=1, memory_s=200)
        share_of_the_way = -np.expm1(-step_s / _EFFORT_LAG_S)
        ramp = np.arange(1, n_rows + 1)[:, np.newaxis] / n_rows
        efforts = np.zeros(len(TARGETS))
        before = None
        for (drift,) in drifts:
            efforts += (self._efforts - efforts) * share_of_the_way
            amygdala = drift[0] + efforts[-1]
            log_gains = _WAXING * drift[1:] + _COUPLING * amygdala
            now = np.append(amygdala, log_gains + np.log(2) * efforts[_TARGET_OF_SOURCE])
            if before is not None:
                yield before + ramp * (now - before)
            before = now


@lru_cache(maxsize=4)
def _anatomy(channels: tuple[str, ...]) -> tuple[Head, Floats, Floats]:
    """Return a cap's head, each rhythm's field on it, and the background's mixing.

    They are slow to compute, and the same for every session of a rehearsal.
    """
    head = make_head(channels)
    source_fields = (head.normal_lead_field @ source_patches(head.cortex)).T
    return head, source_fields, background_mixing(head)


def _timeline(
    settings: ParticipantSettings,
    n_rows: int,
    state_rng: np.random.Generator,
    blink_rng: np.random.Generator,
) -> Iterator[tuple[NDArray[np.intp], Floats, Floats]]:
    """Yield, step by step, the state, each state's share while one fades in, and the blinks."""
    order = [STATES.index(state) for state in settings.states]
    one_hot = np.eye(len(STATES))
    before = order[0]
    quiet_s = _FIRST_BLINK_S
    for state in itertools.cycle(order):
        n_steps = round(state_rng.uniform(*_STATE_S) * settings.sfreq / n_rows)
        times = np.arange(n_steps * n_rows) / settings.sfreq
        faded = np.minimum(times / _STATE_FADE_S, 1.0)[:, np.newaxis]
        shares = faded * one_hot[state] + (1 - faded) * one_hot[before]
        rate = settings.blinks_per_min if STATES[state] == "eyes_open" else 0.0
        blinks = _blinks(times - quiet_s, rate, blink_rng)
        for start in range(0, len(times), n_rows):
            step = slice(start, start + n_rows)
            yield np.full(n_rows, state), shares[step], blinks[step]
        before = state
        quiet_s = 0.0


def _blinks(times: Floats, per_min: float, rng: np.random.Generator) -> Floats:
    """Return whole blinks at random positive ``times``: a quick closing and a slower opening."""
    blinks = np.zeros(len(times))
    if not per_min:
        return blinks
    onset = -_BLINK_GAP_S
    while True:
        onset += _BLINK_GAP_S + rng.exponential(60 / per_min - _BLINK_GAP_S)
        if onset > times[-1] - _BLINK_GAP_S:
            break
        during = slice(*np.searchsorted(times, [onset, onset + 5 * _BLINK_RISE_S]))
        phase = (times[during] - onset) / _BLINK_RISE_S
        blinks[during] = _BLINK_V * rng.uniform(0.8, 1.2) * (phase * np.exp(1 - phase)) ** 3
    return blinks
