"""Training an emotion model: every method on each person, and one decoder to run live."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from rtsource.core.errors import DataError
from rtsource.core.plain import plain
from rtsource.core.progress import Progress, no_progress
from rtsource.head.electrodes import Positions
from rtsource.head.model import make_head
from rtsource.io.model_file import ModelFile, hash_file
from rtsource.io.recording import Recording
from rtsource.io.trials import Trial
from rtsource.methods.emotion.file import caveat, from_model_file, to_model_file
from rtsource.methods.emotion.maths.comparison import Comparison, CrossValidation
from rtsource.methods.emotion.maths.decoder import Decoder
from rtsource.methods.emotion.maths.features import SFREQ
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
    EmotionTraining,
)
from rtsource.methods.emotion.maths.validation import Scores, paired_test
from rtsource.methods.emotion.training.choices import (
    choose_methods,
    choose_preprocessing,
    usual_window_s,
)
from rtsource.methods.emotion.training.labels import label_windows
from rtsource.methods.emotion.training.maps import Maps, describe_regions
from rtsource.methods.emotion.training.notes import Notes
from rtsource.methods.emotion.training.trials import TrialSet
from rtsource.methods.emotion.training.windows import Cutter, TrialWindows

_MOST_POOLED_WINDOWS = 1000
_MOST_POOLED_BYTES = 2**29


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
        "notes",
    )
    return {
        "scores": manifest.scores,
        **{key: manifest.details[key] for key in keys},
        "features": from_model_file(model).names,
        "provenance": manifest.provenance,
        "caveat": caveat(manifest) or None,
    }


class _Validated(NamedTuple):
    """The methods' comparison by column, and the regions by inverse method, on some windows."""

    comparisons: dict[str, Comparison]
    regions: dict[str, Regions]


class _Training:
    """Validates one person after another, and then fits the decoder that is saved.

    A cohort's EEG would not fit in memory. So only each person's scores are kept, with a random
    share of their windows for the decoder that pools everybody.
    """

    def __init__(
        self, trials: TrialSet, settings: EmotionTraining, n_people: int, progress: Progress
    ) -> None:
        self._trials = trials
        self._settings = settings
        self._progress = progress
        self._notes = Notes(trials.notes)
        self._n_people = n_people
        self._rng = np.random.default_rng(settings.seed)
        self._method = settings.method
        self._mapped_inverse = INVERSE_OF.get(settings.method, "msp")

        first = trials.trials[0].source.open()
        self._positions = first.positions
        channels, self._methods = choose_methods(trials, first.positions, settings, self._notes)
        window_s = settings.window_s or usual_window_s(trials)
        self._cutter = Cutter(
            preprocessing=choose_preprocessing(channels, first, settings, is_deap=trials.is_deap),
            n_samples=int(SFREQ * window_s + 1e-6),
            bands_hz=settings.bands_hz,
            screening=None if trials.is_deap or settings.keep_artifacts else settings.screening,
            notes=self._notes,
        )

        # By person, method and column.
        self._scores: dict[str, dict[str, Mapping[str, Scores]]] = {}
        self._folds: dict[str, int] = {}
        self._maps = Maps(self._mapped_inverse)
        self._pool: list[TrialWindows] = []
        self._simulated = settings.simulated
        self._last_person: _Validated | None = None

    def add_person(self, subject: str, trials: Sequence[Trial]) -> None:
        """Validate every method on one person's trials."""
        whose = f" of {subject}" if subject else ""
        done = len(self._scores) / self._n_people
        self._progress(f"Filtering the trials{whose}", done)
        sources = dict.fromkeys(trial.source for trial in trials)
        recordings = {source: source.open() for source in sources}
        for recording in recordings.values():
            _check_rate(recording, self._settings)
            self._simulated |= recording.simulated
        cuts = self._cutter.cut(trials, recordings)
        windows = label_windows(cuts, self._trials, whose, self._notes)
        if not windows.designs:
            return
        if self._n_people > 1:
            self._pool += self._share_of_pool(cuts)
        positions = next(iter(recordings.values())).positions
        del recordings, cuts  # the validation needs the memory

        validated = self._validate(windows, positions, self._methods, whose=whose, done=done)
        comparisons = validated.comparisons
        methods = next(iter(comparisons.values())).scores
        self._scores[subject] = {method: _by_column(comparisons, method) for method in methods}
        self._folds[subject] = max(comparison.n_folds for comparison in comparisons.values())
        self._maps.add(windows, validated.regions)
        self._last_person = validated

    def finish(self) -> ModelFile:
        """Return the model: the one person's own decoder, or else one for everybody."""
        if self._last_person is None:
            raise DataError(" ".join(["No rating or class can be trained.", *self._notes]))
        if len(self._scores) == 1:
            saved = self._last_person
            across_people = None
        else:
            saved = self._validate_pool()
            across_people = _summaries(_by_column(saved.comparisons, self._method))
        arrays, details = self._maps.finish(self._rng)
        details |= self._details(saved, across_people)
        readouts = tuple(comparison.readout for comparison in saved.comparisons.values())
        return to_model_file(
            Decoder(readouts, self._cutter.n_samples, self._settings.bands_hz),
            arrays=arrays,
            details=plain(details),
            preprocessing=self._cutter.preprocessing,
            provenance="simulated" if self._simulated else "recorded",
            inputs=_hashes(self._trials),
            seed=self._settings.seed,
            scores=plain(details["methods"][self._method]),
        )

    def _details(
        self, saved: _Validated, across_people: Mapping[str, Any] | None
    ) -> dict[str, Any]:
        """Return what the report and the command show."""
        methods = next(iter(self._scores.values()))
        people = {}
        for subject, own in self._scores.items():
            people[subject] = {method: _summaries(scores) for method, scores in own.items()}
        return {
            "method": self._method,
            "chosen": {column: each.chosen for column, each in saved.comparisons.items()},
            "methods": {method: _summaries(self._mean_scores(method)) for method in methods},
            "people": people,
            "folds": self._folds,
            "paired_tests": list(self._paired_tests()),
            "across_people": across_people,
            "regions": describe_regions(saved.regions.get(self._mapped_inverse)),
            "is_deap": self._trials.is_deap,
            "settings": self._settings,
            "notes": list(self._notes),
        }

    def _validate(
        self,
        windows: Windows,
        positions: Positions | None,
        names: Sequence[str],
        *,
        whose: str,
        done: float,
    ) -> _Validated:
        """Compare the named methods on each column. Methods of one inverse share its regions."""
        settings = self._settings
        sources: dict[str, SourceSeries] = {}
        for inverse in dict.fromkeys(INVERSE_OF[name] for name in names if name in INVERSE_OF):
            head = make_head(self._cutter.preprocessing.channels, positions)
            finder = RegionFinder(head, inverse, SFREQ, settings.radius_mm)
            sources[inverse] = SourceSeries(finder, windows.volts)
        methods: dict[str, Representation] = {}
        for name in names:
            series = sources[INVERSE_OF[name]] if name in INVERSE_OF else None
            representation = Covariances if name.startswith("tangent") else PaperFeatures
            methods[name] = representation(windows, series, settings)

        comparisons = {}
        for number, target in enumerate(windows.designs):
            share = number / len(windows.designs) / self._n_people
            self._progress(f"Validating {target.name} on the trials{whose}", done + share)
            validation = CrossValidation(windows, target, settings, self._rng)
            comparisons[target.name] = validation.compare(methods)
        regions = {inverse: series.regions for inverse, series in sources.items()}
        return _Validated(comparisons, regions)

    def _share_of_pool(self, cuts: Sequence[TrialWindows]) -> list[TrialWindows]:
        """Return this person's share of the pooled windows, chosen at random."""
        window_bytes = cuts[0].windows[0].volts.nbytes
        most_in_pool = min(_MOST_POOLED_WINDOWS, _MOST_POOLED_BYTES // window_bytes)
        n_chosen = max(4, most_in_pool // self._n_people)
        every = [(cut, window) for cut in cuts for window in cut.windows]
        chosen = defaultdict(list)
        for index in sorted(self._rng.permutation(len(every))[:n_chosen]):
            cut, window = every[index]
            chosen[cut].append(window)
        return [replace(cut, windows=windows) for cut, windows in chosen.items()]

    def _validate_pool(self) -> _Validated:
        """Fit one decoder to everybody, and score it on people who are held out whole."""
        trained = self._mean_scores(self._method)
        columns = {column: self._trials.columns[column] for column in trained}
        trials = replace(self._trials, columns=columns)
        windows = label_windows(self._pool, trials, " of all people together", self._notes)
        if not windows.designs:
            raise DataError("The people cannot be pooled. Train each one alone, with `subject=`.")
        methods = self._methods if self._method == AUTO else [self._method]
        return self._validate(windows, self._positions, methods, whose=" of everybody", done=0.0)

    def _mean_scores(self, method: str) -> dict[str, Scores]:
        """Return a method's scores by column, averaged over the people who have that column."""
        people = [own[method] for own in self._scores.values()]
        means = {}
        for column in self._trials.columns:
            scores = [own[column] for own in people if column in own]
            if scores:
                means[column] = Scores.mean(scores)
        return means

    def _paired_tests(self) -> Iterator[dict[str, Any]]:
        """Yield a test over people of the F1 of each pair of methods, in each column."""
        for column in self._trials.columns:
            people = [own for own in self._scores.values() if column in own[self._method]]
            if len(people) < 2:
                continue
            for second, first in combinations(self._methods, 2):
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


def _by_column(comparisons: Mapping[str, Comparison], method: str) -> dict[str, Scores]:
    return {column: comparison.scores[method] for column, comparison in comparisons.items()}


def _hashes(trials: TrialSet) -> dict[str, str]:
    """Return the SHA-256 of each recording. They are numbered if two have one name."""
    files = dict.fromkeys(trial.source.path for trial in trials.trials)
    names_differ = len({file.name for file in files}) == len(files)
    hashes = {}
    for number, file in enumerate(files, 1):
        if file.is_file():
            name = file.name if names_differ else f"{file.name} ({number})"
            hashes[name] = hash_file(file)
    return hashes


def _summaries(scores: Mapping[str, Scores]) -> dict[str, dict[str, Any]]:
    return {column: own.summary() for column, own in scores.items()}


def _check_rate(recording: Recording, settings: EmotionTraining) -> None:
    top_hz = max(high for _, high in settings.bands_hz)
    if recording.sfreq < 2 * top_hz:
        raise DataError(
            f"{recording.name} holds nothing above {recording.sfreq / 2:g} Hz, and the bands reach "
            f"{top_hz:g} Hz. Choose lower `bands_hz=`."
        )
