"""The figures of a study's report."""

from collections.abc import Callable, Mapping, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np

from rtsource.report.page import COLOURS, new_figure
from rtsource.session.results.segments import Segment, mean
from rtsource.study.allocation import ARMS
from rtsource.study.results import OUTCOMES, PersonResult, SessionResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLES: dict[str, dict[str, Any]] = {
    "real": {"color": COLOURS[0], "marker": "o"},
    "sham": {"color": COLOURS[1], "marker": "s"},
    "": {"color": COLOURS[6], "marker": "o"},
}

Curve = Callable[[PersonResult], list[float]]


def curves_figure(people: Sequence[PersonResult], *, unblinded: bool) -> "Figure":
    """Draw the learning curves within and between sessions."""
    panels: list[tuple[str, str, Curve]]
    if unblinded:
        panels = [
            ("feedback block", "success (SD)", _within(lambda segment: segment.success)),
            ("session", "gain (SD)", _between(SessionResult.gain)),
        ]
        if any(person.values("baseline", lambda segment: segment.clean) for person in people):
            panels.append(("session", "gain at rest (SD)", _between(lambda s: s.gain("baseline"))))
    else:
        shown = _between(lambda session: mean(session.of_kind("feedback", lambda s: s.value)))
        panels = [
            ("feedback block", "mean value", _within(lambda segment: segment.value)),
            ("session", "mean value", shown),
        ]
    figure, axes = new_figure(1, len(panels), height=3.2, sharey=True)
    for ax, (across, up, curve) in zip(axes, panels, strict=True):
        for arm in ARMS if unblinded else ("",):
            _draw_arm(ax, [curve(person) for person in people if person.arm == arm], arm)
        ax.set(xlabel=across, ylabel=up)
        ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        if unblinded:
            ax.axhline(0, color="#9ca3af", linewidth=0.8, zorder=0)
        else:
            ax.set_ylim(0, 1)
    if unblinded:
        axes[-1].legend(frameon=False, fontsize=9)
    return figure


def outcome_figure(people: Sequence[PersonResult], labels: Mapping[str, str]) -> "Figure":
    """Draw each participant's outcomes, by arm."""
    from scipy import stats

    figure, axes = new_figure(1, len(labels), width=3.0 * len(labels), squeeze=False)
    for ax, (outcome, label) in zip(axes[0], labels.items(), strict=True):
        for place, arm in enumerate(ARMS):
            values = np.array([OUTCOMES[outcome](person) for person in people if person.arm == arm])
            values = values[np.isfinite(values)]
            spread = place + np.linspace(-0.22, 0.02, len(values))
            ax.plot(spread, values, linestyle="", markersize=4, alpha=0.55, **_STYLES[arm])
            if len(values) > 1:
                half = stats.t.ppf(0.975, len(values) - 1) * _standard_error(values.tolist())
                ax.errorbar(place + 0.18, values.mean(), half, capsize=3, **_STYLES[arm])
        ax.axhline(0, color="#9ca3af", linewidth=0.8, zorder=0)
        ax.set(xticks=[0, 1], xticklabels=ARMS, xlim=(-0.5, 1.5), ylabel=label)
    return figure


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


def _draw_arm(ax: Any, curves: Sequence[list[float]], arm: str) -> None:
    for curve in curves if arm else ():
        ax.plot(range(1, len(curve) + 1), curve, color=_STYLES[arm]["color"], alpha=0.18, lw=0.8)
    steps = [list(step) for step in zip_longest(*curves, fillvalue=np.nan)]
    means, errors = [mean(step) for step in steps], [_standard_error(step) for step in steps]
    ax.errorbar(range(1, len(steps) + 1), means, errors, lw=2, ms=5, label=arm, **_STYLES[arm])


def _standard_error(values: list[float]) -> float:
    finite = np.array(values)[np.isfinite(values)]
    return float(finite.std(ddof=1) / np.sqrt(len(finite))) if len(finite) > 1 else 0.0
