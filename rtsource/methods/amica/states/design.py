"""A cohort's periods, each participant's trials of them, and the groups to compare."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, zip_longest
from statistics import median
from typing import TypeAlias

from rtsource.core.errors import ConfigError, DataError, list_some, suggest
from rtsource.io.recording import Recording
from rtsource.io.trials import Trial, TrialFile
from rtsource.methods.amica.states import imagined_emotion
from rtsource.methods.amica.states.members import Member
from rtsource.methods.amica.states.settings import StatesSettings
from rtsource.methods.amica.states.trials import find_trials, has_duration

MOST_PERIODS = 64
_MOST_PERIODS_IN_PAIRS = 4

Finder: TypeAlias = Callable[[Recording], list[Trial]]
Runs: TypeAlias = Mapping[str, list[tuple[Recording, str]]]
"""Each participant's recordings, with the label of each that is one period as a whole."""


@dataclass(frozen=True)
class Group:
    """Periods whose dipoles are pooled."""

    name: str
    periods: frozenset[str]


@dataclass(frozen=True)
class CohortPeriods:
    """``trials`` holds, for each participant by name, those of each recording."""

    periods: tuple[str, ...]
    trials: Mapping[str, list[list[Trial]]]
    comparisons: list[tuple[Group, Group]]
    description: str
    warnings: list[str]


def make_design(members: Sequence[Member], settings: StatesSettings) -> CohortPeriods:
    """Find the trials, and refuse a design that cannot be analysed before any long work."""
    runs = {member.name: _labelled(member) for member in members}
    labels = _marker_labels(_unlabelled(runs), settings)
    is_chosen = bool(settings.periods or settings.press or settings.end)
    is_study = not is_chosen and imagined_emotion.is_study(labels)
    find: Finder
    if is_study:
        find = imagined_emotion.study_trials
        description = imagined_emotion.DESCRIPTION
    else:
        find, description = _finder(_unlabelled(runs), labels, settings)
    if not any(find(recording) for recording in _unlabelled(runs)):
        # No marker tells a period, so each recording's BIDS task does.
        runs = {member.name: _labelled(member, member.tasks) for member in members}

    trials = {}
    warnings: list[str] = []
    for name, own in runs.items():
        found = [_trials_of(recording, label, find) for recording, label in own]
        trials[name] = _fill_presses(name, found, warnings)
    periods_of = {
        name: [trial.condition for run in own for trial in run] for name, own in trials.items()
    }
    periods = tuple(dict.fromkeys(period for own in periods_of.values() for period in own))
    if is_study:
        periods = tuple(period for period in imagined_emotion.PERIODS if period in periods)
    _check_count(periods, labels)
    warnings += _lacking_periods(periods_of, periods)
    return CohortPeriods(
        periods=periods,
        trials=trials,
        comparisons=_comparisons(periods, settings, is_study),
        description=_with_whole_recordings(description, runs),
        warnings=warnings,
    )


def _unlabelled(runs: Runs) -> list[Recording]:
    """Return the recordings whose periods must come from their markers."""
    return [recording for own in runs.values() for recording, label in own if not label]


def _marker_labels(recordings: Sequence[Recording], settings: StatesSettings) -> list[str]:
    """Return the markers' labels. As in MNE, ``a`` may be asked for to mean ``a/b`` and ``a/c``."""
    labels = dict.fromkeys(marker.label for each in recordings for marker in each.markers)
    asked = {*settings.periods, settings.press, settings.end}
    first_parts = dict.fromkeys(label.partition("/")[0] for label in labels)
    return [*labels, *(part for part in first_parts if part in asked and part not in labels)]


def _lacking_periods(periods_of: Mapping[str, list[str]], periods: Sequence[str]) -> list[str]:
    """Return a warning for each participant who lacks a period. One who has none is refused."""
    warnings = []
    for name, own in periods_of.items():
        if not own:
            raise DataError(f"{name} has none of the periods {list_some(periods)}. Remove them.")
        lacking = [period for period in periods if period not in own]
        if lacking:
            warnings.append(f"{name} has no period {list_some(lacking)}.")
    return warnings


def _with_whole_recordings(description: str, runs: Runs) -> str:
    """Return how the periods were found, given how the markers' were."""
    whole = "A recording with a label, or a task, is one period as a whole."
    n_unlabelled = len(_unlabelled(runs))
    if n_unlabelled == 0:
        return whole
    if n_unlabelled < sum(map(len, runs.values())):
        return f"{whole} {description}"
    return description


def _labelled(member: Member, defaults: Sequence[str] = ()) -> list[tuple[Recording, str]]:
    labels = zip_longest(member.recordings, member.labels, defaults)
    return [(recording, label or default or "") for recording, label, default in labels]


def _trials_of(recording: Recording, label: str, find: Finder) -> list[Trial]:
    if not label:
        return find(recording)
    return [Trial(TrialFile.of(recording), 0.0, recording.duration_s, label, press_s=0.0)]


def _finder(
    recordings: Sequence[Recording], labels: Sequence[str], settings: StatesSettings
) -> tuple[Finder, str]:
    """Return a function that finds a recording's trials, and a sentence on how it does."""
    presses = [settings.press] if settings.press else []
    ends = [settings.end] if settings.end else []
    for label in (*settings.periods, *presses, *ends):
        if label not in labels:
            raise ConfigError(
                f"No unlabelled recording has a marker {label!r}.{suggest(label, labels)} "
                f"Their markers are: {list_some(labels, 30) or 'none'}."
            )
    periods = set(settings.periods)
    if not periods:
        markers = [marker for recording in recordings for marker in recording.markers]
        lasting = {marker.label for marker in markers if has_duration(marker)} - {*presses, *ends}
        periods = {label for label in lasting if not label.upper().startswith("BAD")}
    first = f"the first {settings.press!r} in a trial" if presses else "its marker"
    last = f"{settings.end!r} or the next trial" if ends else "the next trial"
    return (
        partial(find_trials, periods=periods, presses=presses, ends=ends),
        f"A period lasts from {first} to the end of the marker's duration, or else to {last}.",
    )


def _fill_presses(name: str, runs: list[list[Trial]], warnings: list[str]) -> list[list[Trial]]:
    """Put each missing press at the participant's median delay, within the trial's first half."""
    trials = [trial for run in runs for trial in run]
    delays = [t.onset_s - t.start_s for t in trials if t.onset_s > t.start_s]
    delay_s = median(delays or [0.0])
    if missing := [trial.condition for trial in trials if trial.press_s is None]:
        warnings.append(
            f"{name} has no press in {list_some(missing)}. It is taken to come after their median "
            f"delay of {delay_s:.0f} s, or half way through if that is sooner."
        )

    def filled(trial: Trial) -> Trial:
        if trial.press_s is not None:
            return trial
        halfway_s = (trial.start_s + trial.stop_s) / 2
        return replace(trial, press_s=min(trial.start_s + delay_s, halfway_s))

    return [[filled(trial) for trial in run] for run in runs]


def _check_count(periods: Sequence[str], labels: Sequence[str]) -> None:
    if not 2 <= len(periods) <= MOST_PERIODS:
        raise DataError(
            f"Models are told apart by 2 to {MOST_PERIODS} labelled periods, and this cohort has "
            f"{len(periods)} ({list_some(periods) or 'none'}). Name the markers that start one "
            f"with `periods=` (there are: {list_some(labels, 30) or 'none'}), or label whole "
            "recordings in a table's column 'label'."
        )


def _comparisons(
    periods: Sequence[str], settings: StatesSettings, is_study: bool
) -> list[tuple[Group, Group]]:
    """Return the pairs of groups to compare: those asked for, the study's, or else all."""
    known: dict[str, tuple[str, ...]] = {period: (period,) for period in periods}
    if is_study:
        known |= imagined_emotion.GROUPS

    def group(names: Sequence[str]) -> Group:
        for name in names:
            if name not in known:
                raise ConfigError(
                    f"There is no period {name!r} to compare.{suggest(name, known)} "
                    f"Choose among {list_some(known, 30)}."
                )
        return Group(" + ".join(names), frozenset(p for name in names for p in known[name]))

    if settings.compare:
        pairs = [(group(first), group(second)) for first, second in settings.compare]
        shared = [period for first, second in pairs for period in first.periods & second.periods]
        if shared:
            raise ConfigError(f"{shared[0]!r} is on both sides of a comparison. Remove one.")
        return pairs
    if is_study:
        return [
            (group(first), group(second))
            for first, second in imagined_emotion.COMPARISONS
            if first[0] in known
        ]
    if len(periods) <= _MOST_PERIODS_IN_PAIRS:
        return [(group([first]), group([second])) for first, second in combinations(periods, 2)]
    return [(group([p]), Group("the others", frozenset(periods) - {p})) for p in periods]
