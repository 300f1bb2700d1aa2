"""The tables of ``rtsource states``."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from rtsource.methods.amica.states.findings import (
    ICLABEL_CLASSES,
    TYPES,
    BrainState,
    Cluster,
    Components,
    Findings,
    TrialRow,
)

Table: TypeAlias = tuple[Sequence[str], list[Sequence[Any]]]

_MODEL = ("subject", "model", "cluster", "period")
_PLACE = ("x_mm", "y_mm", "z_mm")


def all_tables(findings: Findings) -> dict[str, Table]:
    """Return the columns and rows of every table, by its file's name."""
    return {
        "trials.csv": (TrialRow._fields, list(findings.trials)),
        "models.csv": _models(findings),
        "clusters.csv": clusters_table(findings),
        "time_courses.csv": _time_courses(findings),
        "components.csv": _components(findings),
        "iclabel.csv": classes_table(findings),
        "regions.csv": _regions(findings),
        "tsne.csv": _embedding(findings),
    }


def clusters_table(findings: Findings) -> Table:
    """Return each cluster's size, its mean probability in its period, and its counts of types."""

    def row(cluster: Cluster) -> Sequence[Any]:
        column = findings.periods.index(cluster.period)
        states = cluster.states
        return (
            cluster.number,
            cluster.period,
            len(states),
            cluster.n_participants,
            cluster.p,
            float(np.nanmean([state.profile[column] for state in states])),
            *(sum(state.type == name for state in states) for name in (*TYPES, "")),
            sum(len(state.dipoles_mm) for state in states),
        )

    types = (f"type_{name}" for name in TYPES)
    columns = (
        "cluster",
        "period",
        "models",
        "subjects",
        "p",
        "probability",
        *types,
        "no_type",
        "dipoles",
    )
    return columns, [row(cluster) for cluster in findings.clusters]


def classes_table(findings: Findings) -> Table:
    """Return the share of each cluster's components that ICLabel puts in each class."""
    rows: list[Sequence[Any]] = []
    for cluster in findings.clusters:
        fitted = [state.components for state in cluster.states if state.components]
        classes = [each.classes.argmax(axis=1) for each in fitted if each.classes is not None]
        if classes:
            counts = np.bincount(np.concatenate(classes), minlength=len(ICLABEL_CLASSES))
            rows.append((cluster.number, cluster.period, counts.sum(), *counts / counts.sum()))
    return ("cluster", "period", "components", *ICLABEL_CLASSES), rows


def _models(findings: Findings) -> Table:
    def row(state: BrainState, cluster: int | None, period: str | None) -> Sequence[Any]:
        model = (state.participant, state.number, cluster, period)
        return (*model, state.type, len(state.dipoles_mm), *state.profile.round(4))

    rows = []
    for cluster in findings.clusters:
        rows += [row(state, cluster.number, cluster.period) for state in cluster.states]
    rows += [row(state, None, None) for state in findings.unclustered]
    probabilities = [f"p_{period}" for period in findings.periods]
    return (*_MODEL, "type", "dipoles", *probabilities), rows


def _time_courses(findings: Findings) -> Table:
    rows: list[Sequence[Any]] = []
    for cluster in findings.clusters:
        for state, course in zip(cluster.states, cluster.courses.round(4), strict=True):
            model = (state.participant, state.number, cluster.number, cluster.period)
            for (from_s, to_s), probability in zip(pairwise(cluster.edges_s), course, strict=True):
                if np.isfinite(probability):
                    rows.append((*model, from_s, to_s, probability))
    return (*_MODEL, "from_s", "to_s", "probability"), rows


def _components(findings: Findings) -> Table:
    rows: list[Sequence[Any]] = []
    for cluster in findings.clusters:
        for state in cluster.states:
            if state.components is None:
                continue
            model = (state.participant, state.number, cluster.number, cluster.period, state.type)
            for index, kept in enumerate(state.components.kept):
                dipole = _dipole_cells(state.components, index)
                classes = _class_cells(state.components, index)
                rows.append((*model, index + 1, *dipole, *classes, kept))
    dipole_columns = (*_PLACE, "region", "residual_variance", "inside")
    class_columns = ("class", *ICLABEL_CLASSES)
    return (*_MODEL, "type", "component", *dipole_columns, *class_columns, "kept"), rows


def _dipole_cells(components: Components, index: int) -> Sequence[Any]:
    return (
        *components.dipoles_mm[index].round(1),
        components.regions[index],
        round(components.residual_variance[index], 4),
        components.inside[index],
    )


def _class_cells(components: Components, index: int) -> Sequence[Any]:
    """Return ICLabel's most probable class and each class's probability, or empty cells."""
    if components.classes is None:
        return [None] * (1 + len(ICLABEL_CLASSES))
    probabilities = components.classes[index]
    return (ICLABEL_CLASSES[probabilities.argmax()], *probabilities.round(3))


def _regions(findings: Findings) -> Table:
    rows: list[Sequence[Any]] = []
    for difference in findings.differences:
        for region in difference.regions:
            place = (region.name, *region.peak_mm, region.volume_cm3)
            rows.append((difference.name, region.denser_in, *place, region.p, region.p_corrected))
    return ("comparison", "denser_in", "region", *_PLACE, "volume_cm3", "p", "p_corrected"), rows


def _embedding(findings: Findings) -> Table:
    rows: list[Sequence[Any]] = []
    embedding = findings.embedding
    if embedding is not None:
        points = embedding.points.round(3)
        for state, period, point in zip(embedding.states, embedding.periods, points, strict=True):
            rows.append((state.participant, state.number, period, *point))
    return ("subject", "model", "period", "x", "y"), rows
