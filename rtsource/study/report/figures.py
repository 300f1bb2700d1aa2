"""The figures of a study's report."""

from collections.abc import Callable, Mapping, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np

from rtsource.core.signal import Floats
from rtsource.report.page import COLOURS, Page, literal, new_figure
from rtsource.results.segments import Segment, mean
from rtsource.study.scoring.ancova import Sample
from rtsource.study.scoring.dataset import PersonResult, SessionResult
from rtsource.study.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RULE = "#9ca3af"
_MARKERS = "osD^vP"

Curve = Callable[[PersonResult], list[float]]


def add_drawing(page: Page, study: Study, name: str, figure: "Figure", caption: str) -> None:
    """Add a vector figure. It may leave the page as a file, so a rehearsal's says so itself."""
    if study.record.simulated:
        figure.suptitle("Simulated rehearsal", x=0.01, ha="left", fontsize=9, color=COLOURS[-1])
    page.drawing(name, figure, caption)


def curves_figure(people: Sequence[PersonResult], arms: Sequence[str]) -> "Figure":
    """Draw the learning curves within and between sessions."""
    panels: list[tuple[str, str, Curve]] = [
        ("feedback block", "success (SD)", _within(lambda segment: segment.success)),
        ("session", "gain (SD)", _between(SessionResult.gain)),
    ]
    if any(person.values("baseline", lambda segment: segment.clean) for person in people):
        panels.append(("session", "gain at rest (SD)", _between(lambda s: s.gain("baseline"))))
    figure, axes = new_figure(1, len(panels), height=3.2, sharey=True)
    for ax, (across, up, curve) in zip(axes, panels, strict=True):
        for place, arm in enumerate(arms):
            _draw_arm(ax, [curve(person) for person in people if person.arm == arm], arm, place)
        ax.set(xlabel=across, ylabel=up)
        ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        ax.axhline(0, color=RULE, linewidth=0.8, zorder=0)
    axes[-1].legend(frameon=False, fontsize=9)
    return figure


def outcome_figure(samples: Mapping[str, Sample], arms: Sequence[str]) -> "Figure":
    """Draw each participant's value of each outcome, by arm. ``samples`` go by their labels."""
    width = len(samples) * max(3.0, 0.7 * len(arms))
    figure, axes = new_figure(1, len(samples), width=width, squeeze=False)
    for ax, (label, sample) in zip(axes[0], samples.items(), strict=True):
        for place, arm in enumerate(arms):
            values = sample.observed(arm)
            spread = place + np.linspace(-0.22, 0.02, len(values))
            ax.plot(spread, values, linestyle="", markersize=4, alpha=0.55, **arm_style(place))
            if len(values) > 1:
                half_width = _half_interval(values)
                ax.errorbar(place + 0.18, values.mean(), half_width, capsize=3, **arm_style(place))
        ax.axhline(0, color=RULE, linewidth=0.8, zorder=0)
        ax.set_xticks(range(len(arms)), arms, rotation=30 if len(arms) > 3 else 0)
        ax.set(xlim=(-0.5, len(arms) - 0.5), ylabel=literal(label))
    return figure


def scores_figure(
    people: Sequence[PersonResult],
    arms: Sequence[str],
    *,
    outcome: str,
    label: str,
    time_points: Sequence[str],
) -> "Figure":
    """Draw each participant's scores of one outcome over its time points, and each arm's mean."""
    figure, ax = new_figure(width=max(5.5, 1.6 * len(time_points) + 2), height=3.4)
    for place, arm in enumerate(arms):
        scores = np.array(
            [
                [person.outcome(outcome, time_point) for time_point in time_points]
                for person in people
                if person.arm == arm
            ]
        ).reshape(-1, len(time_points))
        across = np.arange(len(time_points)) + 0.09 * (place - (len(arms) - 1) / 2)
        ax.plot(across, scores.T, alpha=0.2, linewidth=0.8, markersize=3, **arm_style(place))
        known = [column[np.isfinite(column)] for column in scores.T]
        ax.errorbar(
            across,
            [mean(values) for values in known],
            [_half_interval(values) for values in known],
            linewidth=2,
            capsize=3,
            label=arm,
            **arm_style(place),
        )
    ax.set_xticks(range(len(time_points)), list(map(literal, time_points)))
    ax.set(xlim=(-0.5, len(time_points) - 0.5), ylabel=literal(label))
    figure.legend(frameon=False, fontsize=9, loc="outside right upper")
    return figure


def _half_interval(values: Floats) -> float:
    from scipy import stats

    if len(values) < 2:
        return 0.0
    return float(stats.t.ppf(0.975, len(values) - 1)) * _standard_error(values.tolist())


def arm_style(place: int) -> dict[str, Any]:
    """Return the colour and the marker that an arm has in every figure."""
    return {"color": COLOURS[place], "marker": _MARKERS[place]}


def _within(value: Callable[[Segment], float]) -> Curve:
    def curve(person: PersonResult) -> list[float]:
        sessions = (session.of_kind("feedback", value) for session in person.sessions)
        return [mean(list(block)) for block in zip_longest(*sessions, fillvalue=np.nan)]

    return curve


def _between(value: Callable[[SessionResult], float]) -> Curve:
    def curve(person: PersonResult) -> list[float]:
        by_number = {session.number: value(session) for session in person.sessions}
        return [by_number.get(n, np.nan) for n in range(1, max(by_number, default=0) + 1)]

    return curve


def _draw_arm(ax: Any, curves: Sequence[list[float]], arm: str, place: int) -> None:
    for curve in curves:
        ax.plot(range(1, len(curve) + 1), curve, color=COLOURS[place], alpha=0.18, lw=0.8)
    steps = [list(step) for step in zip_longest(*curves, fillvalue=np.nan)]
    means = [mean(step) for step in steps]
    errors = [_standard_error(step) for step in steps]
    across = range(1, len(steps) + 1)
    ax.errorbar(across, means, errors, lw=2, ms=5, label=arm, **arm_style(place))


def _standard_error(values: list[float]) -> float:
    finite = np.array(values)[np.isfinite(values)]
    return float(finite.std(ddof=1) / np.sqrt(len(finite))) if len(finite) > 1 else 0.0
