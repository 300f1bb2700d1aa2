"""Training an emotion model: every method on each person, and one decoder to run live."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rtsource.core.errors import DataError, list_some
from rtsource.core.plain import plain
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.progress import Progress, no_progress
from rtsource.head.electrodes import Positions, imaging_channels
from rtsource.head.model import make_head
from rtsource.io.model_file import ModelFile, hash_file
from rtsource.io.recording import Recording
from rtsource.io.trials import Trial
from rtsource.methods.emotion.file import caveat, from_model_file, to_model_file
from rtsource.methods.emotion.maths.comparison import Comparison, CrossValidation
from rtsource.methods.emotion.maths.decoder import Decoder
from rtsource.methods.emotion.maths.features import SFREQ, SHORTEST_S
from rtsource.methods.emotion.maths.regions import RegionFinder, Regions
from rtsource.methods.emotion.maths.representations import (
    Covariances,
    PaperFeatures,
    Representation,
    SourceSeries,
    Windows,
)
from rtsource.methods.emotion.maths.settings import (
    AUTO,
    INVERSE_OF,
    LONGEST_WINDOW_S,
    EmotionTraining,
)
from rtsource.methods.emotion.maths.validation import Scores, paired_test
from rtsource.methods.emotion.training import deap
from rtsource.methods.emotion.training.maps import Maps, describe_regions
from rtsource.methods.emotion.training.trials import Notes, TrialSet
from rtsource.methods.emotion.training.windows import Cut, Cutter, label

USUAL_WINDOW_S = 10.0  # the longest that is chosen unasked, but for DEAP
LOWPASS_HZ = 45.0

_MOST_POOLED_WINDOWS = 1000
_MOST_POOLED_BYTES = 2**29
_MAINS_HZ = (50.0, 60.0)
_MAINS_PROBE_S = 20


def train_emotion(
    trials: TrialSet, settings: EmotionTraining | None = None, progress: Progress = no_progress
) -> ModelFile:
    """Validate the methods on each person's trials, and return the model.

    The scores are those of each person's own decoder, averaged. With several people, the decoder
    that is saved is fitted to them all, and validated on people whom it has not seen.
    """
    people = defaultdict(list)
    for trial in trials.trials:
        people[trial.subject].append(trial)
    training = _Training(trials, settings or EmotionTraining(), len(people), progress)
    # The matrices are small, and threads that wait for each other cost more than they save.
    with threadpool_limits(1):
        for subject, own in people.items():
            training.add_person(subject, own)
        return training.finish()


def summarise(model: ModelFile) -> dict[str, Any]:
    """Return what ``train emotion`` prints."""
    manifest = model.manifest
    keys = (
        "method",
        "chosen",
        "window_s",
        "methods",
        "paired_tests",
        "people",
        "across_people",
        "regions",
    )
    return {
        "scores": manifest.scores,
        **{key: manifest.details[key] for key in (*keys, "notes")},
        "features": from_model_file(model).names,
        "provenance": manifest.provenance,
        "caveat": caveat(manifest) or None,
    }


class _Training:
    """Holds one person's EEG at a time, and a share of everybody's for the pooled decoder."""

    def __init__(
        self, trials: TrialSet, settings: EmotionTraining, n_people: int, progress: Progress
    ) -> None:
        self._trials = trials
        self._settings = settings
        self._progress = progress
        self._notes = Notes(trials.notes)
        self._n_people = n_people
        self._rng = np.random.default_rng(settings.seed)
        first = trials.trials[0].source.open()
        channels, self._methods = _choose_methods(trials, first.positions, settings, self._notes)
        self._method = settings.method
        preprocessing = Preprocessing(
            channels=channels,
            highpass_hz=deap.HIGHPASS_HZ if trials.is_deap else 1.0,
            notch_hz=_MAINS_HZ[0] if trials.is_deap else _mains_hz(first),
            lowpass_hz=max(LOWPASS_HZ, *(high for _, high in settings.bands_hz)),
            reference="average" if len(channels) > 2 else "recorded",
            sfreq=SFREQ,
        )
        n_samples = int(SFREQ * (settings.window_s or _usual_window_s(trials)) + 1e-6)
        screening = None if trials.is_deap or settings.keep_artifacts else settings.screening
        self._cutter = Cutter(preprocessing, n_samples, settings.bands_hz, screening, self._notes)
        self._scores: dict[str, dict[str, Mapping[str, Scores]]] = {}
        self._folds: dict[str, int] = {}
        self._maps = Maps(INVERSE_OF.get(self._method, "msp"))
        self._pool = list[Cut]()
        self._positions = first.positions
        self._simulated = settings.simulated
        self._newest: dict[str, Comparison] = {}
        self._regions: dict[str, Regions] = {}

    def add_person(self, subject: str, trials: Sequence[Trial]) -> None:
        whose = f" of {subject}" if subject else ""
        done = len(self._scores) / self._n_people
        self._progress(f"Filtering the trials{whose}", done)
        recordings = {each: each.open() for each in dict.fromkeys(t.source for t in trials)}
        for recording in recordings.values():
            _check_rate(recording, self._settings)
            self._simulated |= recording.simulated
        cuts = self._cutter.cut(trials, recordings)
        windows = label(cuts, self._trials, whose, self._notes)
        if not windows.designs:
            return
        self._pool += self._thinned(cuts) if self._n_people > 1 else []
        positions = next(iter(recordings.values())).positions
        del recordings, cuts
        self._validate(windows, positions, self._methods, whose, done)
        methods = next(iter(self._newest.values())).scores
        self._scores[subject] = {
            method: {column: one.scores[method] for column, one in self._newest.items()}
            for method in methods
        }
        self._folds[subject] = max(one.n_folds for one in self._newest.values())
        self._maps.add(windows, self._regions)

    def finish(self) -> ModelFile:
        if not self._newest:
            raise DataError(" ".join(["No rating or class can be trained.", *self._notes]))
        across = None
        if len(self._scores) > 1:
            methods = self._methods if self._method == AUTO else [self._method]
            self._validate(self._pooled_windows(), self._positions, methods, " of everybody", 0.0)
            across = _summaries({c: one.scores[self._method] for c, one in self._newest.items()})
        methods = list(next(iter(self._scores.values())))
        means = {method: _summaries(self._mean_scores(method)) for method in methods}
        readouts = tuple(one.readout for one in self._newest.values())
        arrays, details = self._maps.finish(self._rng)
        details |= {
            "method": self._method,
            "chosen": {column: one.chosen for column, one in self._newest.items()},
            "methods": means,
            "people": {
                subject: {method: _summaries(scores) for method, scores in own.items()}
                for subject, own in self._scores.items()
            },
            "folds": self._folds,
            "paired_tests": list(self._paired_tests()),
            "across_people": across,
            "regions": describe_regions(self._regions.get(INVERSE_OF.get(self._method, "msp"))),
            "is_deap": self._trials.is_deap,
            "settings": self._settings,
            "notes": list(self._notes),
        }
        files = dict.fromkeys(trial.source.path for trial in self._trials.trials)
        unique = len({file.name for file in files}) == len(files)
        return to_model_file(
            Decoder(readouts, self._cutter.n_samples, self._settings.bands_hz),
            arrays,
            plain(details),
            preprocessing=self._cutter.preprocessing,
            provenance="simulated" if self._simulated else "recorded",
            inputs={
                file.name if unique else f"{file.name} ({number})": hash_file(file)
                for number, file in enumerate(files, 1)
                if file.is_file()
            },
            seed=self._settings.seed,
            scores=plain(means[self._method]),
        )

    def _validate(
        self,
        windows: Windows,
        positions: Positions | None,
        names: Sequence[str],
        whose: str,
        done: float,
    ) -> None:
        settings = self._settings
        sources = dict[str, SourceSeries]()
        for inverse in dict.fromkeys(INVERSE_OF[name] for name in names if name in INVERSE_OF):
            head = make_head(self._cutter.preprocessing.channels, positions)
            finder = RegionFinder(head, inverse, SFREQ, settings.radius_mm)
            sources[inverse] = SourceSeries(finder, windows.volts)
        methods: dict[str, Representation] = {
            name: (Covariances if name.startswith("tangent") else PaperFeatures)(
                windows, sources.get(INVERSE_OF.get(name, "")), settings
            )
            for name in names
        }
        self._newest = {}
        for number, target in enumerate(windows.designs):
            share = number / len(windows.designs) / self._n_people
            self._progress(f"Validating {target.name} on the trials{whose}", done + share)
            validation = CrossValidation(windows, target, settings, self._rng)
            self._newest[target.name] = validation.compare(methods)
        self._regions = {inverse: series.regions for inverse, series in sources.items()}

    def _thinned(self, cuts: Sequence[Cut]) -> list[Cut]:
        """Return this person's share of the pooled windows, chosen at random."""
        most = min(_MOST_POOLED_WINDOWS, _MOST_POOLED_BYTES // cuts[0].windows[0].volts.nbytes)
        every = [(cut, window) for cut in cuts for window in cut.windows]
        chosen = defaultdict(list)
        for index in sorted(self._rng.permutation(len(every))[: max(4, most // self._n_people)]):
            chosen[every[index][0]].append(every[index][1])
        return [replace(cut, windows=windows) for cut, windows in chosen.items()]

    def _pooled_windows(self) -> Windows:
        trained = self._mean_scores(self._method)
        trials = replace(self._trials, columns={c: self._trials.columns[c] for c in trained})
        windows = label(self._pool, trials, " of all people together", self._notes)
        if not windows.designs:
            raise DataError("The people cannot be pooled. Train each one alone, with `subject=`.")
        return windows

    def _mean_scores(self, method: str) -> dict[str, Scores]:
        people = [own[method] for own in self._scores.values()]
        by_column = {c: [own[c] for own in people if c in own] for c in self._trials.columns}
        return {column: Scores.mean(scores) for column, scores in by_column.items() if scores}

    def _paired_tests(self) -> Iterator[dict[str, Any]]:
        for column in self._trials.columns:
            people = [own for own in self._scores.values() if column in own[self._method]]
            for second, first in combinations(self._methods if len(people) > 1 else (), 2):
                gains = np.array([own[first][column].f1 - own[second][column].f1 for own in people])
                t, p = paired_test(gains)
                yield {
                    "column": column,
                    "methods": [first, second],
                    "f1_difference": gains.mean(),
                    "t": t,
                    "p": p,
                    "n_people": len(people),
                }


def _summaries(scores: Mapping[str, Scores]) -> dict[str, dict[str, Any]]:
    return {column: own.summary() for column, own in scores.items()}


def _choose_methods(
    trials: TrialSet, positions: Positions | None, settings: EmotionTraining, notes: Notes
) -> tuple[tuple[str, ...], list[str]]:
    """Return the channels that all recordings have, and the methods that those allow."""
    caps = list(dict.fromkeys(trial.source.channels for trial in trials.trials))
    shared = tuple(name for name in caps[0] if all(name in cap for cap in caps))
    if not shared:
        raise DataError("The recordings have no EEG channel in common. Use those of one cap.")
    if unshared := sorted({name for cap in caps for name in cap} - set(shared)):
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
    methods = ["tangent", "tangent_regions", "electrodes", "loreta", "msp", "dsc"]
    return placed, methods if with_dsc else methods[:-1]


def _usual_window_s(trials: TrialSet) -> float:
    """Return the shortest trial's length. A stray one, under half the median, has no say."""
    lengths_s = np.array([trial.stop_s - trial.start_s for trial in trials.trials])
    if (median_s := np.median(lengths_s)) < SHORTEST_S - 1e-9:
        raise DataError(
            f"Most trials last {median_s:g} s or less, and the features need {SHORTEST_S:g} s. "
            "Give longer trials, with their durations in seconds."
        )
    longest_s = LONGEST_WINDOW_S if trials.is_deap else USUAL_WINDOW_S
    return float(np.clip(lengths_s[lengths_s > median_s / 2].min(), SHORTEST_S, longest_s))


def _mains_hz(recording: Recording) -> float:
    """Return the mains frequency that stands out more from its surroundings."""
    volts = np.nan_to_num(recording.crop(0, _MAINS_PROBE_S).volts(), posinf=0.0, neginf=0.0)
    tapered = (volts - volts.mean(axis=0)) * np.hanning(len(volts))[:, np.newaxis]
    power = (np.abs(np.fft.rfft(tapered, axis=0)) ** 2).mean(axis=1) + np.finfo(float).tiny
    hz = np.fft.rfftfreq(len(volts), 1 / recording.sfreq)

    def prominence(mains_hz: float) -> float:
        near, around = (power[np.abs(hz - mains_hz) <= reach] for reach in (0.5, 3.0))
        return near.max() / np.median(around) if len(near) else 0.0

    return max(_MAINS_HZ, key=prominence)


def _check_rate(recording: Recording, settings: EmotionTraining) -> None:
    if recording.sfreq < 2 * (top_hz := max(high for _, high in settings.bands_hz)):
        raise DataError(
            f"{recording.name} holds nothing above {recording.sfreq / 2:g} Hz, and the bands reach "
            f"{top_hz:g} Hz. Choose lower `bands_hz=`."
        )
