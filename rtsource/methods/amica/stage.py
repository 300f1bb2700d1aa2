"""Following brain states live: how probable each model is over the last seconds."""

from dataclasses import replace

import numpy as np

from rtsource.core.event_catalogue import AmicaAdapted, AmicaNotAdapted, AmicaPaused
from rtsource.core.events import Event
from rtsource.core.signal import Samples, Signal
from rtsource.core.stage import Conditions
from rtsource.dsp.window import MovingMean
from rtsource.methods.amica.maths.adapt import LEAST_BASELINE_S, Baseline
from rtsource.methods.amica.maths.likelihood import Likelihood, combine, log_odds
from rtsource.methods.amica.maths.model import AmicaModel
from rtsource.methods.amica.settings import TrackerSettings

_LEAST_CLEAN = 1 / 3  # of the window

# The columns that are averaged over the window.
_MODELS = slice(None, -2)
_LOG_LIKELIHOOD = -2
_WEIGHT = -1


class Tracker:
    """From the model's channels, in volts, to its states. It delays by half the window.

    Every sample is scored under each ICA model, and the scores are averaged over a moving window.
    A sample in an artifact gets the weight 0, so the average is that of the clean samples. A bad
    channel is integrated out of the likelihood.

    The output is each model's probability (``amica_1``...), ``leading_state`` (the number of the
    most probable, or 0 if none fits) and ``no_model_fits`` (1 while the mean log-likelihood lies
    outside the model's ``fit_range``). It is NaN while under a third of the window is clean, and
    with more than half as many bad channels as components.

    Each model's log odds against the others follow (``amica_1_log_odds``...). A probability crowds
    against 0 or 1 when a state is clear, or on another day, and its log odds still move then.
    """

    def __init__(self, signal: Signal, model: AmicaModel, settings: TrackerSettings) -> None:
        probabilities = tuple(f"amica_{h + 1}" for h in range(model.mixture.n_models))
        averaged = replace(signal, channels=(*probabilities, "likelihood", "weight"), unit="")
        self._mean = MovingMean(averaged, settings.window_s)
        self._gives_odds = settings.log_odds and len(probabilities) > 1
        features = [*probabilities, "leading_state", "no_model_fits"]
        if self._gives_odds:
            features += [f"{name}_log_odds" for name in probabilities]
        self.output = replace(self._mean.output, channels=tuple(features))
        self._signal = signal
        self._settings = settings
        self._trained = model
        self._conditions = Conditions()
        self._baseline: Baseline | None = None
        self._events: list[Event] = []
        self._likelihood: Likelihood | None = None
        self._use(model, missing=[])

    @property
    def batch_limit(self) -> float:
        """A baseline is summed by matrix products, which are exact only block by block."""
        return np.inf if self._baseline is None else 0

    def process(self, block: Samples) -> Samples:
        if self._baseline is not None and self._conditions.clean:
            self._baseline.add(block)
        if self._likelihood is None:
            self._mean.process(np.full((len(block), len(self._mean.output.channels)), np.nan))
            return np.full((len(block), len(self.output.channels)), np.nan)
        means = self._mean.process(self._score(self._likelihood, block))
        clean_share = means[:, _WEIGHT, np.newaxis]
        means /= np.where(clean_share < _LEAST_CLEAN, np.nan, clean_share)
        return self._features(means)

    def _score(self, likelihood: Likelihood, block: Samples) -> Samples:
        """Return what each sample adds to the window's average."""
        rows = np.zeros((len(block), len(self._mean.output.channels)))
        if not self._conditions.clean:
            return rows
        by_model = likelihood(block)
        total, probabilities = combine(by_model)
        rows[:, _MODELS] = by_model if self._settings.average == "likelihoods" else probabilities
        rows[:, _LOG_LIKELIHOOD] = total
        rows[:, _WEIGHT] = 1.0
        return rows

    def _features(self, means: Samples) -> Samples:
        """Return the output, from the averages over the window's clean samples."""
        probabilities = means[:, _MODELS]
        if self._settings.average == "likelihoods":
            # The window is one observation, whose log-likelihood is the sum of its samples'.
            n_samples = self._signal.n_samples(self._settings.window_s)
            _, probabilities = combine(probabilities * n_samples)
        margin = self._half_range - np.abs(means[:, _LOG_LIKELIHOOD] - self._mid_range)
        fits = np.heaviside(margin, 1.0)  # unlike a comparison, this keeps NaN
        leading_state = (probabilities.argmax(axis=1) + 1) * fits
        columns = [probabilities, leading_state, 1 - fits]
        if self._gives_odds:
            columns.append(log_odds(probabilities))
        return np.column_stack(columns)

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
        """Track with this model from now on, without the channels at these columns."""
        self._model = model
        self._missing = missing
        n_components = model.mixture.n_components
        if 2 * len(missing) <= n_components:
            self._likelihood = Likelihood(model, missing)
        elif self._likelihood is not None:
            self._likelihood = None
            text = f"AMICA pauses: {len(missing)} of its channels are bad. Restore their contact."
            self._events.append(AmicaPaused(text, alarm=True))
        # The range is stored for one whitened component, and is needed for all, in microvolts.
        low, high = n_components * np.array(model.fit_range) + model.whitening.log_determinant
        self._mid_range = (low + high) / 2
        self._half_range = (high - low) / 2

    def _adapt(self, baseline: Baseline) -> AmicaModel:
        """Return the model adapted to a calibration block, or as it is if that was too short."""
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
