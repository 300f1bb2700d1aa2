"""The analysis of a cohort, from models and recordings to findings."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from rtsource.core.errors import DataError, list_some
from rtsource.core.progress import Progress, no_progress
from rtsource.core.signal import Floats
from rtsource.io.model_file import ModelFile
from rtsource.io.recording import Recording
from rtsource.io.trials import Trial
from rtsource.methods.amica.file import fitted_band, from_model_file
from rtsource.methods.amica.scores import model_input, score_recording
from rtsource.methods.amica.states import iclabel
from rtsource.methods.amica.states.activity import ProbabilityCourse, StateActivity
from rtsource.methods.amica.states.chance import with_p_values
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
    TrialRow,
)
from rtsource.methods.amica.states.members import Member
from rtsource.methods.amica.states.settings import StatesSettings
from rtsource.methods.amica.training.exclusions import in_artifacts, standing_still, stretched
from rtsource.quality.settings import Screening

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

    activities = {}
    states: list[BrainState] = []
    cap_notes = defaultdict(list)
    for done, member in enumerate(members):
        progress(f"Measuring {member.name}", done / len(members))
        runs = zip(member.recordings, design.trials[member.name], strict=True)
        activity = StateActivity(
            [_course(member.model, recording, trials) for recording, trials in runs]
        )
        own, note = _describe_models(member, activity, design.periods, classify)
        activities[member.name] = activity
        states += own
        cap_notes[note].append(member.name)
    notes += [f"{list_some(names)}: {note}" for note, names in cap_notes.items() if note]

    active = [state for state in states if state.active]
    if not active:
        raise DataError(
            f"No model has a mean probability of {LEAST_ACTIVE} in any period, so none marks a "
            "state. Train fewer models, or choose other periods."
        )
    found = find_clusters(active, design.periods, activities)
    rng = np.random.default_rng(settings.seed)
    clusters = tuple(with_p_values(found, design.periods, activities, rng))
    notes += _cluster_warnings(clusters)
    beyond_chance = [cluster for cluster in clusters if not cluster.is_chance]
    densities = _densities(beyond_chance, design.periods)
    differences, untested = _differences(beyond_chance, design, settings.seed, progress)
    if untested:
        notes.append(
            f"Not tested, since a side has under {_FEWEST_DIPOLES} dipoles: {list_some(untested)}."
        )
    return Findings(
        periods=design.periods,
        design=design.description,
        trials=tuple(_trial_rows(members, design)),
        clusters=clusters,
        unclustered=tuple(state for state in states if not state.active),
        densities=densities,
        differences=differences,
        affine=AFFINE,
        embedding=embed(beyond_chance, settings.seed),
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


def _trial_rows(members: Sequence[Member], design: CohortPeriods) -> Iterator[TrialRow]:
    for member in members:
        for recording, trials in zip(member.recordings, design.trials[member.name], strict=True):
            for trial in trials:
                yield TrialRow(
                    subject=member.name,
                    recording=recording.name,
                    period=trial.condition,
                    start_s=trial.start_s,
                    press_s=trial.onset_s,
                    end_s=trial.stop_s,
                )


def _course(model: ModelFile, recording: Recording, trials: Sequence[Trial]) -> ProbabilityCourse:
    """Return the models' probabilities, without what training leaves out, such as padding."""
    scores = score_recording(model, recording)
    manifest = model.manifest
    unwanted = standing_still(recording, manifest.preprocessing.channels)
    trained = manifest.details.get("settings", {})
    if trained.get("preset") == "standard" and not trained.get("keep_artifacts"):
        band_hz = fitted_band(manifest)
        unwanted |= in_artifacts(recording, manifest.preprocessing, Screening(), band_hz)
    return ProbabilityCourse.of(scores, trials, ~stretched(unwanted, len(scores.total)))


def _cluster_warnings(clusters: Sequence[Cluster]) -> Iterator[str]:
    if numbers := [str(cluster.number) for cluster in clusters if cluster.is_chance]:
        yield f"Left out, as no better than with shuffled labels: clusters {list_some(numbers)}."
    if periods := dict.fromkeys(cluster.period for cluster in clusters if cluster.p is None):
        yield (
            f"There is no test for {list_some(periods)}: a period that does not come back cannot "
            "be told from its time or its file. Give each at least twice, in turn with the others."
        )


def _is_simulated(member: Member) -> bool:
    if member.model.manifest.provenance == "simulated":
        return True
    return any(recording.simulated for recording in member.recordings)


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
    note = finder.note
    if len(finder.channels) < _SPARSE_CAP:
        note += (
            f" With {len(finder.channels)} electrodes, a dipole fits many maps that have no single "
            "source, and its place is rough."
        )
    return states, note.strip()


def _densities(clusters: Sequence[Cluster], periods: Sequence[str]) -> tuple[Density, ...]:
    """Return the density of each period that has dipoles."""
    densities = []
    for period in periods:
        dipoles_mm = _pool(_dipoles_by_model(clusters, {period}))
        if len(dipoles_mm):
            densities.append(Density(period, dipoles_mm, dipole_density(dipoles_mm)))
    return tuple(densities)


def _differences(
    clusters: Sequence[Cluster], design: CohortPeriods, seed: int, progress: Progress
) -> tuple[tuple[Difference, ...], list[str]]:
    """Return the design's comparisons, and the names of those that have too few dipoles."""
    differences = []
    untested = []
    for done, (one, other) in enumerate(design.comparisons):
        progress(f"Comparing {one.name} with {other.name}", done / len(design.comparisons))
        first = _dipoles_by_model(clusters, one.periods)
        second = _dipoles_by_model(clusters, other.periods)
        if min(len(_pool(first)), len(_pool(second))) < _FEWEST_DIPOLES:
            untested.append(f"{one.name} against {other.name}")
        else:
            rng = np.random.default_rng(seed)
            differences.append(compare_densities((one.name, other.name), first, second, rng))
    return tuple(differences), untested


def _dipoles_by_model(clusters: Sequence[Cluster], periods: Collection[str]) -> list[Floats]:
    """Return the dipoles of each model that has any, in the clusters of these periods."""
    dipoles_mm = []
    for cluster in clusters:
        if cluster.period in periods:
            dipoles_mm += [state.dipoles_mm for state in cluster.states if len(state.dipoles_mm)]
    return dipoles_mm


def _pool(dipoles_mm: Sequence[Floats]) -> Floats:
    return np.vstack([np.empty((0, 3)), *dipoles_mm])
