"""Following brain states live: how probable each model is over the last seconds."""

from dataclasses import replace

import numpy as np

from rtsource.core.event_catalogue import AmicaAdapted, AmicaNotAdapted, AmicaPaused
from rtsource.core.events import Event
from rtsource.core.signal import Samples, Signal
from rtsource.core.stage import Conditions
from rtsource.dsp.window import MovingMean
from rtsource.methods.amica.maths.adapt import LEAST_BASELINE_S, Baseline
from rtsource.methods.amica.maths.likelihood import Likelihood, combine
from rtsource.methods.amica.maths.model import AmicaModel
from rtsource.methods.amica.settings import TrackerSettings

_LEAST_CLEAN = 1 / 3  # of the window


class Tracker:
    """From the model's channels, in volts, to its states. It delays by half the window.

    The output is each model's probability (``amica_1``...), ``leading_state`` (the number of the
    most probable, or 0 if none fits) and ``no_model_fits`` (1 while the mean log-likelihood lies
    outside the model's ``fit_range``). Bad channels and samples with artifacts are left out. The
    output is NaN while under a third of the window is clean, and with more than half as many bad
    channels as components.
    """

    def __init__(self, signal: Signal, model: AmicaModel, settings: TrackerSettings) -> None:
        probabilities = tuple(f"amica_{h + 1}" for h in range(model.mixture.n_models))
        averaged = replace(signal, channels=(*probabilities, "likelihood", "weight"), unit="")
        self._mean = MovingMean(averaged, settings.window_s)
        self.output = replace(
            self._mean.output, channels=(*probabilities, "leading_state", "no_model_fits")
        )
        self._signal = signal
        self._settings = settings
        self._trained = model
        self._conditions = Conditions()
        self._baseline: Baseline | None = None
        self._events: list[Event] = []
        self._likelihood: Likelihood | None = None
        self._use(model, missing=[])

    def process(self, block: Samples) -> Samples:
        if self._baseline is not None and self._conditions.clean:
            self._baseline.add(block)
        rows = np.ones((len(block), len(self.output.channels)))
        if self._likelihood is None:
            return self._mean.process(rows * np.nan)
        by_model = self._likelihood(block)
        rows[:, -2], probabilities = combine(by_model)
        as_one = self._settings.average == "likelihoods"
        rows[:, :-2] = by_model if as_one else probabilities
        if not self._conditions.clean:
            rows[:] = 0.0

        means = self._mean.process(rows)
        means /= np.where(means[:, -1:] < _LEAST_CLEAN, np.nan, means[:, -1:])
        if as_one:
            means[:, :-2] = combine(
                means[:, :-2] * self._signal.n_samples(self._settings.window_s)
            )[1]
        fits = np.heaviside(self._half_range - np.abs(means[:, -2] - self._mid_range), 1.0)
        means[:, -2] = (means[:, :-2].argmax(axis=1) + 1) * fits
        means[:, -1] = 1 - fits
        return means

    def reset(self) -> None:
        self._mean.reset()

    def observe(self, conditions: Conditions) -> None:
        self._conditions = conditions
        model = self._model
        if conditions.calibrating and self._settings.adapt:
            self._baseline = self._baseline or Baseline(self._trained)
        elif self._baseline is not None:
            model = self._adapt(self._baseline)
            self._baseline = None
        channels = self._signal.channels
        missing = [i for i, name in enumerate(channels) if name in conditions.bad_channels]
        if model is not self._model or missing != self._missing:
            self._use(model, missing)

    def take_events(self) -> list[Event]:
        events = self._events
        self._events = []
        return events

    def _use(self, model: AmicaModel, missing: list[int]) -> None:
        self._model = model
        self._missing = missing
        n = model.mixture.n_components
        was_running = self._likelihood is not None
        self._likelihood = Likelihood(model, missing) if 2 * len(missing) <= n else None
        if was_running and self._likelihood is None:
            text = f"AMICA pauses: {len(missing)} of its channels are bad. Restore their contact."
            self._events.append(AmicaPaused(text, alarm=True))
        low, high = n * np.array(model.fit_range) + model.whitening.log_determinant
        self._mid_range = (low + high) / 2
        self._half_range = (high - low) / 2

    def _adapt(self, baseline: Baseline) -> AmicaModel:
        clean_s = baseline.n_samples / self._signal.sfreq
        if clean_s < LEAST_BASELINE_S:
            text = (
                f"AMICA was not adapted: the calibration block had {clean_s:.0f} s of clean EEG, "
                f"and {LEAST_BASELINE_S:.0f} s are needed. Repeat that block."
            )
            self._events.append(AmicaNotAdapted(text, alarm=True))
            return self._model
        number = self._settings.baseline_state
        model, state = baseline.adapted(None if number is None else number - 1)
        text = f"AMICA was adapted to {clean_s:.0f} s of EEG, taken as {model.labels[state]}."
        self._events.append(AmicaAdapted(text, state=state + 1))
        return model
