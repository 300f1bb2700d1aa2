"""The tables of ``rtsource states``."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from rtsource.methods.amica.states.findings import ICLABEL_CLASSES, TYPES, Cluster, Findings

Table: TypeAlias = tuple[Sequence[str], list[Sequence[Any]]]

_MODEL = ("subject", "model", "cluster", "period")
_PLACE = ("x_mm", "y_mm", "z_mm")


def all_tables(findings: Findings) -> dict[str, Table]:
    """Return the columns and rows of every table, by its file's name."""
    trial_columns = "subject", "recording", "period", "start_s", "press_s", "end_s"
    return {
        "trials.csv": (trial_columns, list(findings.trials)),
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
        if classes := [c.classes.argmax(axis=1) for c in fitted if c.classes is not None]:
            counts = np.bincount(np.concatenate(classes), minlength=len(ICLABEL_CLASSES))
            rows.append((cluster.number, cluster.period, counts.sum(), *counts / counts.sum()))
    return ("cluster", "period", "components", *ICLABEL_CLASSES), rows


def _models(findings: Findings) -> Table:
    placed = [(s, c.number, c.period) for c in findings.clusters for s in c.states]
    rows: list[Sequence[Any]] = [
        (s.participant, s.number, *cluster, s.type, len(s.dipoles_mm), *s.profile.round(4))
        for s, *cluster in [*placed, *((state, None, None) for state in findings.unclustered)]
    ]
    return (*_MODEL, "type", "dipoles", *(f"p_{period}" for period in findings.periods)), rows


def _time_courses(findings: Findings) -> Table:
    rows: list[Sequence[Any]] = [
        (state.participant, state.number, c.number, c.period, *step)
        for c in findings.clusters
        for state, course in zip(c.states, c.courses.round(4), strict=True)
        for step in zip(c.edges_s[:-1], c.edges_s[1:], course, strict=True)
        if np.isfinite(step[2])
    ]
    return (*_MODEL, "from_s", "to_s", "probability"), rows


def _components(findings: Findings) -> Table:
    rows: list[Sequence[Any]] = []
    for cluster in findings.clusters:
        for state in cluster.states:
            if (found := state.components) is None:
                continue
            model = state.participant, state.number, cluster.number, cluster.period, state.type
            for i, kept in enumerate(found.kept):
                fit = round(found.residual_variance[i], 4), found.inside[i]
                label: Sequence[Any] = [None] * (1 + len(ICLABEL_CLASSES))
                if found.classes is not None:
                    label = ICLABEL_CLASSES[found.classes[i].argmax()], *found.classes[i].round(3)
                place = *found.dipoles_mm[i].round(1), found.regions[i]
                rows.append((*model, i + 1, *place, *fit, *label, kept))
    fits = "region", "residual_variance", "inside", "class", *ICLABEL_CLASSES, "kept"
    return (*_MODEL, "type", "component", *_PLACE, *fits), rows


def _regions(findings: Findings) -> Table:
    rows: list[Sequence[Any]] = [
        (d.name, r.denser_in, r.name, *r.peak_mm, r.volume_cm3, r.p, r.p_corrected)
        for d in findings.differences
        for r in d.regions
    ]
    return ("comparison", "denser_in", "region", *_PLACE, "volume_cm3", "p", "p_corrected"), rows


def _embedding(findings: Findings) -> Table:
    rows: list[Sequence[Any]] = []
    if found := findings.embedding:
        models = zip(found.states, found.periods, found.points.round(3), strict=True)
        rows = [(s.participant, s.number, period, *point) for s, period, point in models]
    return ("subject", "model", "period", "x", "y"), rows
