"""The analysis of a cohort, from models and recordings to findings."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtsource.core.errors import DataError, list_some
from rtsource.core.progress import Progress, no_progress
from rtsource.core.signal import Floats
from rtsource.methods.amica.file import from_model_file
from rtsource.methods.amica.scores import model_input, score_recording
from rtsource.methods.amica.states import iclabel
from rtsource.methods.amica.states.activity import ProbabilityCourse, StateActivity
from rtsource.methods.amica.states.clusters import find_clusters
from rtsource.methods.amica.states.components import ComponentFinder
from rtsource.methods.amica.states.density import AFFINE, compare_densities, dipole_density
from rtsource.methods.amica.states.design import CohortPeriods, make_design
from rtsource.methods.amica.states.embedding import embed
from rtsource.methods.amica.states.findings import (
    LEAST_ACTIVE,
    BrainState,
    Cluster,
    Density,
    Difference,
    Findings,
)
from rtsource.methods.amica.states.members import Member
from rtsource.methods.amica.states.settings import StatesSettings

_FEWEST_DIPOLES = 5
_SPARSE_CAP = 32


def analyse_states(
    members: Sequence[Member],
    settings: StatesSettings | None = None,
    progress: Progress = no_progress,
    *,
    warnings: Sequence[str] = (),
) -> Findings:
    """Cluster a cohort's AMICA models by when they are active, and compare where their sources lie.

    Parameters
    ----------
    warnings
        Any that arose in gathering the members, to be reported with the rest.
    """
    settings = settings or StatesSettings()
    _check(members)
    design = make_design(members, settings)
    notes = [*warnings, *design.warnings]
    classify = settings.iclabel and iclabel.is_installed()
    if settings.iclabel and not classify:
        notes.append(iclabel.MISSING)

    activities, states = {}, list[BrainState]()
    cap_notes = defaultdict(list)
    for done, member in enumerate(members):
        progress(f"Measuring {member.name}", done / len(members))
        runs = zip(member.recordings, design.trials[member.name], strict=True)
        activity = StateActivity(
            [ProbabilityCourse.of(score_recording(member.model, r), t) for r, t in runs]
        )
        own, note = _describe_models(member, activity, design.periods, classify)
        activities[member.name] = activity
        states += own
        cap_notes[note].append(member.name)
    notes += [f"{list_some(names)}: {note}" for note, names in cap_notes.items() if note]

    if not (active := [state for state in states if state.active]):
        raise DataError(
            f"No model has a mean probability of {LEAST_ACTIVE} in any period, so none marks a "
            "state. Train fewer models, or choose other periods."
        )
    clusters = find_clusters(active, design.periods, activities)
    densities = _densities(clusters, design.periods)
    differences = _differences(densities, design, settings.seed, notes, progress)
    return Findings(
        periods=design.periods,
        design=design.description,
        trials=tuple(
            (member.name, recording.name, t.condition, t.start_s, t.onset_s, t.stop_s)
            for member in members
            for recording, trials in zip(member.recordings, design.trials[member.name], strict=True)
            for t in trials
        ),
        clusters=clusters,
        unclustered=tuple(state for state in states if not state.active),
        densities=densities,
        differences=differences,
        affine=AFFINE,
        embedding=embed(clusters, settings.seed),
        simulated=any(map(_is_simulated, members)),
        warnings=tuple(notes),
    )


def _check(members: Sequence[Member]) -> None:
    """Refuse now what would otherwise stop the analysis at a late participant."""
    names = [member.name for member in members]
    if not members or len(set(names)) < len(names):
        raise DataError("A cohort needs at least one participant, and each needs their own name.")
    for member in members:
        counts = {len(member.labels), len(member.tasks)}
        if not member.recordings or not counts <= {0, len(member.recordings)}:
            raise DataError(f"{member.name} needs recordings, with one label for each or none.")
        from_model_file(member.model)
        for recording in member.recordings:
            model_input(member.model, recording)


def _is_simulated(member: Member) -> bool:
    is_recorded = member.model.manifest.provenance != "simulated"
    return not is_recorded or any(recording.simulated for recording in member.recordings)


def _describe_models(
    member: Member, activity: StateActivity, periods: Sequence[str], classify: bool
) -> tuple[list[BrainState], str]:
    """Return a participant's models, and a sentence on what their cap does not allow."""
    profiles = activity.profiles(periods)
    states = [BrainState(member.name, h + 1, profile) for h, profile in enumerate(profiles)]
    try:
        finder = ComponentFinder(member)
    except DataError as error:
        return states, f"No dipoles are fitted. {error}"
    for h, state in enumerate(states):
        if state.active:
            states[h] = replace(state, components=finder.find(h, activity, classify=classify))
    sparse = (
        f"With {len(finder.channels)} electrodes, a dipole fits many maps that have no single "
        "source, and its place is rough."
    )
    return states, f"{finder.note} {sparse * (len(finder.channels) < _SPARSE_CAP)}".strip()


def _densities(clusters: Sequence[Cluster], periods: Sequence[str]) -> tuple[Density, ...]:
    pooled = {
        period: _pool([s.dipoles_mm for c in clusters if c.period == period for s in c.states])
        for period in periods
    }
    return tuple(Density(p, mm, dipole_density(mm)) for p, mm in pooled.items() if len(mm))


def _differences(
    densities: Sequence[Density],
    design: CohortPeriods,
    seed: int,
    notes: list[str],
    progress: Progress,
) -> tuple[Difference, ...]:
    differences, untested = [], []
    for done, (one, other) in enumerate(design.comparisons):
        progress(f"Comparing {one.name} with {other.name}", done / len(design.comparisons))
        first, second = (
            _pool([density.dipoles_mm for density in densities if density.period in group.periods])
            for group in (one, other)
        )
        if min(len(first), len(second)) < _FEWEST_DIPOLES:
            untested.append(f"{one.name} against {other.name}")
        else:
            rng = np.random.default_rng(seed)
            differences.append(compare_densities((one.name, other.name), first, second, rng))
    if untested:
        notes.append(
            f"Not tested, since a side has under {_FEWEST_DIPOLES} dipoles: {list_some(untested)}."
        )
    return tuple(differences)


def _pool(dipoles_mm: Sequence[Floats]) -> Floats:
    return np.vstack([np.empty((0, 3)), *dipoles_mm])
