"""The live stage of a finger-print."""

import math

import numpy as np

from rtsource.core.event_catalogue import EfpScaled
from rtsource.core.events import Event
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.stage import Conditions
from rtsource.methods.efp.maths.drift import UsualLevel
from rtsource.methods.efp.maths.features import Features, logarithm
from rtsource.methods.efp.maths.model import N_DELAYS, FingerPrint
from rtsource.methods.efp.maths.stockwell import FRAME_HZ

MOST_REPLACED = 0.75
"""The share of a print's weight that may rest on values replaced because of artifacts."""
SHORTEST_BASELINE_S = 15.0


class Predictor:
    """Predicts a region's BOLD signal four times a second.

    It keeps the last 12 s of each band's energy, and the prediction is their weighted sum. A
    print that removes drift subtracts each band's usual level first. Like the baseline, that level
    outlasts a gap, so that the prediction does not jump there.

    ``efp`` is the prediction on the training scale. ``efp_z`` is the same in standard deviations of
    the person's baseline, the latest calibration block, which removes the amplifier's gain; before
    one, it is in those of the training data. They are two features because a threshold that a
    protocol has learned needs one whose scale stays put.

    Both are NaN until the history has filled, and while too much of it was lost to artifacts.
    """

    batch_limit = math.inf

    def __init__(self, signal: Signal, model: FingerPrint, mixing: Floats | None = None) -> None:
        self._features = Features(signal, model.electrodes, model.bands, model.exponent, mixing)
        self._model = model
        # For each weight, where its value lies in the flattened history, whose first row is newest.
        n_series = model.mean.size
        series = np.arange(n_series).reshape(*model.mean.shape, 1)
        self._places = (model.ages() * n_series + series).ravel()
        self._weights = model.weights.ravel()
        self._weight_shares = np.abs(self._weights) / max(np.abs(self._weights).sum(), 1e-300)
        self._history = np.empty((model.weights.shape[2], *model.mean.shape))
        self._replaced = np.empty_like(self._history)
        self._usual_level = UsualLevel(model.mean.shape)
        self._conditions = Conditions()
        self._baseline: list[float] = []
        self._centre = 0.0
        self._spread = model.spread
        self._events: list[Event] = [
            EfpScaled("efp_z has the training scale until a calibration block ends.")
        ]
        self._no_rows = np.empty((0, 2))
        # The prediction rests on past EEG. Its lag is the mean age of that, by the weights' sizes.
        ages_s = np.broadcast_to(model.delays_s, model.weights.shape).ravel()
        delay_s = signal.delay_s + float(self._weight_shares @ ages_s)
        self.output = Signal(FRAME_HZ, ("efp", "efp_z"), ("a.u.", "SD"), delay_s=delay_s)
        self.reset()

    def reset(self) -> None:
        self._features.reset()
        self._history[:] = np.nan
        self._replaced[:] = 0.0

    def observe(self, conditions: Conditions) -> None:
        if self._conditions.calibrating and not conditions.calibrating:
            self._end_baseline()
        self._conditions = conditions
        self._features.observe(conditions)

    def take_events(self) -> list[Event]:
        events = self._events
        self._events = []
        return events

    def process(self, block: Samples) -> Samples:
        rows = []
        while len(block) >= self._features.samples_due:
            due = self._features.samples_due
            value = self._predict(self._features.process(block[:due]))
            if self._conditions.calibrating and math.isfinite(value):
                self._baseline.append(value)
            rows.append((value, (value - self._centre) / self._spread))
            block = block[due:]
        self._features.process(block)
        return np.array(rows) if rows else self._no_rows

    def count_rows(self, n_inputs: int) -> int:
        return self._features.count_rows(n_inputs)

    def _predict(self, features: Floats) -> float:
        """Add one frame of features to the history, and return the weighted sum."""
        model = self._model
        self._history[1:] = self._history[:-1]
        self._replaced[1:] = self._replaced[:-1]
        if model.is_logarithmic:
            features = logarithm(features)
        self._history[0] = (features.reshape(model.mean.shape) - model.mean) / model.scale
        self._replaced[0] = self._features.replaced
        if model.removes_drift:
            self._usual_level.add(self._history[0])
        if self._weight_shares @ self._replaced.take(self._places) > MOST_REPLACED:
            return math.nan
        if model.removes_drift:
            return float(self._weights @ self._departures())
        return float(self._weights @ self._history.take(self._places))

    def _departures(self) -> Floats:
        """Return each weight's value, less the usual level of its band."""
        departures = (self._history - self._usual_level.mean()).take(self._places)
        by_delay = departures.reshape(self._model.weights.shape)
        # The tail of a canonical response is slight, and not worth a wait of 20 s more.
        np.nan_to_num(by_delay[..., N_DELAYS:], copy=False)
        return departures

    def _end_baseline(self) -> None:
        """Scale ``efp_z`` against the calibration block that has just ended, if it will do."""
        values = np.array(self._baseline)
        self._baseline = []
        duration_s = len(values) / FRAME_HZ
        if duration_s < SHORTEST_BASELINE_S or values.std() == 0:
            text = (
                f"The calibration block held {duration_s:g} s of EFP, and scaling needs "
                f"{SHORTEST_BASELINE_S:g} s that vary, so efp_z keeps its scale. "
                "Lengthen the block."
            )
            self._events.append(EfpScaled(text, alarm=True))
            return
        self._centre = float(values.mean())
        self._spread = float(values.std())
        text = f"efp_z is now scaled against {duration_s:g} s of baseline."
        self._events.append(EfpScaled(text, mean=self._centre, sd=self._spread))
