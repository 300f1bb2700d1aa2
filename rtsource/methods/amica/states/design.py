"""A cohort's periods, each participant's trials of them, and the groups to compare."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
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
    runs = {m.name: _labelled(m) for m in members}
    marked = [recording for own in runs.values() for recording, label in own if not label]
    asked = {*(settings.periods or ()), *(settings.press or ()), *(settings.end or ())}
    labels = list(dict.fromkeys(marker.label for r in marked for marker in r.markers))
    labels += [x for x in dict.fromkeys(y.partition("/")[0] for y in labels) if x in asked]
    is_chosen = bool(settings.periods or settings.press or settings.end)
    is_study = not is_chosen and imagined_emotion.is_study(labels)
    of_study = imagined_emotion.study_trials, imagined_emotion.DESCRIPTION
    find, description = of_study if is_study else _finder(marked, labels, settings)
    if not any(map(find, marked)):
        runs = {m.name: _labelled(m, m.tasks) for m in members}
        marked = [recording for own in runs.values() for recording, label in own if not label]

    trials = {}
    warnings = list[str]()
    for name, own in runs.items():
        found = [[_whole(r, label)] if label else find(r) for r, label in own]
        trials[name] = _fill_presses(name, found, warnings)
    had = {name: [t.condition for run in own for t in run] for name, own in trials.items()}
    periods = tuple(dict.fromkeys(period for own in had.values() for period in own))
    if is_study:
        periods = tuple(period for period in imagined_emotion.PERIODS if period in periods)
    _check_count(periods, labels)
    for name, had_periods in had.items():
        if not had_periods:
            raise DataError(f"{name} has none of the periods {list_some(periods)}. Remove them.")
        if lacking := [period for period in periods if period not in had_periods]:
            warnings.append(f"{name} has no period {list_some(lacking)}.")
    if len(marked) < sum(map(len, runs.values())):
        whole = "A recording with a label, or a task, is one period as a whole."
        description = f"{whole} {description}" if marked else whole
    return CohortPeriods(
        periods, trials, _comparisons(periods, settings, is_study), description, warnings
    )


def _labelled(member: Member, defaults: Sequence[str] = ()) -> list[tuple[Recording, str]]:
    labels = zip_longest(member.recordings, member.labels, defaults)
    return [(recording, label or default or "") for recording, label, default in labels]


def _whole(recording: Recording, label: str) -> Trial:
    return Trial(TrialFile.of(recording), 0.0, recording.duration_s, label, press_s=0.0)


def _finder(
    recordings: Sequence[Recording], labels: Sequence[str], settings: StatesSettings
) -> tuple[Finder, str]:
    presses, ends = ([label] if label else [] for label in (settings.press, settings.end))
    for label in (*settings.periods, *presses, *ends):
        if label not in labels:
            raise ConfigError(
                f"No unlabelled recording has a marker {label!r}.{suggest(label, labels)} "
                f"Their markers are: {list_some(labels, 30) or 'none'}."
            )
    lasting = {marker.label for r in recordings for marker in r.markers if has_duration(marker)}
    periods = {*settings.periods} or {
        label for label in lasting - {*presses, *ends} if not label.upper().startswith("BAD")
    }
    first = f"the first {settings.press!r} in a trial" if presses else "its marker"
    last = f"{settings.end!r} or the next trial" if ends else "the next trial"
    return (
        lambda r: find_trials(r, periods, presses, ends),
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
        press_s = min(trial.start_s + delay_s, (trial.start_s + trial.stop_s) / 2)
        return replace(trial, press_s=press_s) if trial.press_s is None else trial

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
    known = {period: (period,) for period in periods} | (
        imagined_emotion.GROUPS if is_study else {}
    )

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
        if shared := [p for first, second in pairs for p in first.periods & second.periods]:
            raise ConfigError(f"{shared[0]!r} is on both sides of a comparison. Remove one.")
        return pairs
    if is_study:
        return [(group(a), group(b)) for a, b in imagined_emotion.COMPARISONS if a[0] in known]
    if len(periods) <= _MOST_PERIODS_IN_PAIRS:
        return [(group([first]), group([second])) for first, second in combinations(periods, 2)]
    return [(group([p]), Group("the others", frozenset(periods) - {p})) for p in periods]
