"""The figures of a study's report."""

from collections.abc import Callable, Mapping, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np

from rtsource.report.page import COLOURS, literal, new_figure
from rtsource.results.segments import Segment, mean
from rtsource.study.scoring.dataset import PersonResult, SessionResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKERS = "osD^vP"

Curve = Callable[[PersonResult], list[float]]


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
        ax.axhline(0, color="#9ca3af", linewidth=0.8, zorder=0)
    axes[-1].legend(frameon=False, fontsize=9)
    return figure


def outcome_figure(values: Mapping[str, Mapping[str, Sequence[float]]]) -> "Figure":
    """Draw each participant's value of each outcome, by arm."""
    from scipy import stats

    figure, axes = new_figure(1, len(values), width=3.0 * len(values), squeeze=False)
    for ax, (label, by_arm) in zip(axes[0], values.items(), strict=True):
        for place, own in enumerate(by_arm.values()):
            spread = place + np.linspace(-0.22, 0.02, len(own))
            ax.plot(spread, own, linestyle="", markersize=4, alpha=0.55, **_style(place))
            if len(own) > 1:
                half = stats.t.ppf(0.975, len(own) - 1) * _standard_error(list(own))
                ax.errorbar(place + 0.18, np.mean(own), half, capsize=3, **_style(place))
        ax.axhline(0, color="#9ca3af", linewidth=0.8, zorder=0)
        ax.set_xticks(range(len(by_arm)), by_arm, rotation=30 * (len(by_arm) > 3))
        ax.set(xlim=(-0.5, len(by_arm) - 0.5), ylabel=literal(label))
    return figure


def _style(place: int) -> dict[str, Any]:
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
    ax.errorbar(range(1, len(steps) + 1), means, errors, lw=2, ms=5, label=arm, **_style(place))


def _standard_error(values: list[float]) -> float:
    finite = np.array(values)[np.isfinite(values)]
    return float(finite.std(ddof=1) / np.sqrt(len(finite))) if len(finite) > 1 else 0.0
