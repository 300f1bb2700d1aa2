"""A session's personal values, each with the picture of its fit."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from rtsource.core.event_catalogue import PersonalValueSet, events_of
from rtsource.report.page import COLOURS, Page, new_figure
from rtsource.results.pages.evidence import positions_of
from rtsource.store.reader import RecordedSession

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def add_personal_values(page: Page, session: RecordedSession) -> None:
    """Add a section, if any value was fitted or carried."""
    events = events_of(PersonalValueSet, session.events)
    page.results["personal"] = {event.name: event.value for event in events}
    if events:
        page.heading("Personal values")
    for event in events:
        if event.picture:
            page.figure(_fit_figure(event.data, session), event.text)
        else:
            page.paragraph(event.text)


def _fit_figure(fit: Mapping[str, Any], session: RecordedSession) -> "Figure":
    from rtsource.report.scalp import draw_scalp

    picture = fit["picture"]
    n_panels = ("hz" in picture) + ("pattern" in picture)
    figure, (axes,) = new_figure(1, n_panels, height=2.6, width=3.8 * n_panels, squeeze=False)
    if "hz" in picture:
        axes[0].plot(picture["hz"], picture["db"], label="spectrum")
        axes[0].plot(
            picture["hz"], picture["background_db"], "--", c=COLOURS[6], label="background"
        )
        axes[0].set(xlabel="Hz", ylabel="dB µV²/Hz")
        axes[0].legend(frameon=False, fontsize=8)
    if "pattern" in picture:
        positions = positions_of(session.record)
        draw_scalp(axes[-1], picture["channels"], picture["pattern"], positions)
        axes[-1].set_title("The filter's pattern", size=9)
    elif isinstance(fit["value"], float):
        axes[0].axvline(fit["value"], color=COLOURS[1], linewidth=1)
    return figure
