"""Clusters of models that are active in the same periods, with their types and time courses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.cluster.hierarchy import fcluster, leaves_list, linkage
from scipy.spatial.distance import pdist

from rtsource.core.signal import Floats
from rtsource.methods.amica.states.activity import StateActivity
from rtsource.methods.amica.states.findings import BrainState, Cluster

_STEP_S = 5.0
_STEPS_BEFORE = 24  # 2 minutes
_STEPS_AFTER = 96  # 8 minutes
_FEWEST_STEPS_IN_A_TRIAL = 4


def cluster_profiles(profiles: Floats) -> list[tuple[int, list[int]]]:
    """Cluster rows by average linkage on 1 - correlation, into at most one cluster a column.

    A period that a participant lacks (NaN) counts as one in which their models are inactive.

    Returns
    -------
    list
        Each cluster's most active column and its rows, in the order of those columns.
    """
    profiles = np.nan_to_num(profiles)
    order = np.zeros(1, int)
    numbers = np.zeros(1, int)
    if len(profiles) > 1:
        # A flat profile correlates with nothing. Rounding keeps equal profiles together.
        distances = np.nan_to_num(pdist(profiles, "correlation"), nan=1.0).round(9).clip(0)
        tree = linkage(distances, "average")
        order = leaves_list(tree)
        numbers = fcluster(tree, profiles.shape[1], "maxclust")
    clusters = [order[numbers[order] == number].tolist() for number in np.unique(numbers)]
    clusters.sort(key=len, reverse=True)  # within a column, the largest comes first
    named = [(int(profiles[rows].mean(axis=0).argmax()), rows) for rows in clusters]
    return sorted(named, key=lambda cluster: cluster[0])


def find_clusters(
    states: Sequence[BrainState], periods: Sequence[str], activities: Mapping[str, StateActivity]
) -> tuple[Cluster, ...]:
    """Cluster active models, given each participant's activity by name."""
    found = cluster_profiles(np.array([state.profile for state in states]))
    return tuple(
        _describe(number, periods[column], [states[row] for row in rows], activities)
        for number, (column, rows) in enumerate(found, start=1)
    )


def _describe(
    number: int, period: str, states: Sequence[BrainState], activities: Mapping[str, StateActivity]
) -> Cluster:
    """Return a cluster, with its models' types and their courses around its period's trials."""
    times_s = [
        (trial.onset_s - trial.start_s, trial.stop_s - trial.start_s)
        for activity in activities.values()
        for timeline in activity.timelines
        for trial in timeline.trials
        if trial.condition == period
    ]
    press_s, end_s = map(float, np.median(times_s, axis=0))
    step_s = min(_STEP_S, end_s / _FEWEST_STEPS_IN_A_TRIAL)
    edges_s = np.arange(-_STEPS_BEFORE, _STEPS_AFTER + 1, dtype=float) * step_s
    typed = []
    courses = []
    for state in states:
        activity = activities[state.participant]
        model = state.number - 1
        typed.append(replace(state, type=activity.types(period)[model]))
        courses.append(activity.courses(period, edges_s, press_s, end_s)[:, model])
    return Cluster(
        number=number,
        period=period,
        states=tuple(typed),
        edges_s=edges_s,
        courses=np.array(courses),
        press_s=press_s,
        end_s=end_s,
    )
