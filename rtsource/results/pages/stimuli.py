"""The section of a session's report on its stimuli, and the words for them and for the loop."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rtsource.config.schema import Config
from rtsource.core.errors import list_some
from rtsource.features.edges import band_in_words
from rtsource.features.kinds.stimulus import StimulusKind
from rtsource.report.page import COLOURS, Page, new_figure
from rtsource.results.phases_hit import Hits, Locking, PhaseReader
from rtsource.results.trace import Trace
from rtsource.store.reader import RecordedSession
from rtsource.store.stimuli import RecordedStimulus, recorded_stimuli

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BIN_DEG = 20
_MOST_LOST = 0.05
_COLUMNS = ("name", "time_s", "aimed_deg", "hit_deg", "outcome", "notice_s")
_NOT_MEASURED = "The delay from the scalp to the screen and the speakers was not measured."
_CAPTION = (
    "Left: the phases that were hit, with a line at the one aimed at. Right: the mean of the "
    "unfiltered EEG around the stimuli."
)
_METHOD = (
    "The phases come from the recorded EEG, filtered forwards and backwards, with 0° at the "
    "positive peak. The locking value is 1 if all stimuli hit one phase, and random phases pass "
    "the chance level one time in twenty. The brain's response to a stimulus can pull on this "
    "estimate, which a control with the same stimuli shows."
)


def describe_loop(protocols: Sequence[Config]) -> str:
    """Say what was measured of the whole loop, for the sessions that ran these configs."""
    texts = Counter(each.loop.describe() if each.loop else _NOT_MEASURED for each in protocols)
    if len(texts) <= 1:
        return next(iter(texts), _NOT_MEASURED)
    return " ".join(f"In {n} of {len(protocols)} sessions: {text}" for text, n in texts.items())


def describe_stimuli(protocol: Config) -> str:
    """Say how the stimuli were planned, or return an empty text if there were none."""
    return " ".join(_describe(name, table) for name, table in protocol.stimuli_in_force.items())


def add_stimuli(page: Page, session: RecordedSession, trace: Trace) -> None:
    """Add what became of the stimuli, and the phases that they hit."""
    tables = trace.protocol.stimuli_in_force
    loop = trace.protocol.loop
    page.results["loop"] = loop.model_dump() if loop else None
    if not tables:
        return
    page.heading("Stimuli")
    if session.sealed:
        page.results["stimuli"] = None
        page.paragraph("The stimuli and their phases stay hidden until the study is unblinded.")
        return

    if trace.protocol.feedback.display == "cross":
        page.paragraph(
            "This protocol's display is a still cross. It shows neither the value nor the rewards "
            "that this report speaks of."
        )
    reader = PhaseReader(session, trace)
    everything = recorded_stimuli(session)
    page.results["stimuli"] = {}
    rows: list[list[Any]] = []
    for name, table in tables.items():
        own = [stimulus for stimulus in everything if stimulus.name == name]
        given = [stimulus for stimulus in own if stimulus.counts]
        hits = reader.hits(table, given) if given else None
        phases_deg = hits.phases_deg if hits else np.empty(0)
        findings = _findings(own, phases_deg)
        page.results["stimuli"][name] = findings
        _add_findings(page, name, table, findings)
        if hits and findings["n_measured"]:
            page.figure(_figure(hits, findings["aimed_deg"]), _CAPTION)
        hit_deg = dict(zip(given, phases_deg.tolist(), strict=True))
        rows += [_row(stimulus, hit_deg.get(stimulus)) for stimulus in own]
    if rows:
        page.paragraph(_METHOD)
        page.download("stimuli.csv", _COLUMNS, rows)


def _describe(name: str, table: StimulusKind) -> str:
    aim = f"{table.phase_deg:g}°"
    if table.control == "opposite":
        aim = f"the opposite of {aim}"
    elif table.control == "random":
        aim = "random phases"
    place = table.personal_filter or list_some(table.channels or list(table.weights or ()))
    text = (
        f"The stimulus {name} is aimed at {aim} of {band_in_words(table.band_hz)} at {place}, at "
        f"least {1000 * table.notice_s:.0f} ms ahead and {table.refractory_s:g} s apart, while "
        f"that rhythm is above percentile {table.percentile:g} of the last clean minute."
    )
    if table.percentile and table.patience_in_force_s:
        patience_s = table.patience_in_force_s
        text += f" Cycles with an uncertain forecast are passed over for up to {patience_s:.2f} s."
    if table.play:
        text += f" The display gives it as a {table.play}."
    if table.delay_s is not None:
        text += f" It allows for a delay of {1000 * table.delay_s:.0f} ms."
    return text


def _findings(stimuli: Sequence[RecordedStimulus], phases_deg: np.ndarray) -> dict[str, Any]:
    """``aimed_deg`` and ``bias_deg`` are None where the stimuli were aimed at several phases."""
    locking = Locking.of(phases_deg)
    targets_deg = {stimulus.phase_deg for stimulus in stimuli}
    aimed_deg = None
    bias_deg = None
    if len(targets_deg) == 1:
        (aimed_deg,) = targets_deg
        bias_deg = Locking.of(phases_deg - aimed_deg).mean_deg
    notices_s = [each.notice_s for each in stimuli if each.notice_s is not None]
    return {
        "n_aimed": len(stimuli),
        "outcomes": dict(Counter(stimulus.outcome for stimulus in stimuli)),
        "n_measured": locking.n,
        "aimed_deg": aimed_deg,
        "locking": locking.value,
        "chance": locking.chance,
        "mean_deg": locking.mean_deg,
        "bias_deg": bias_deg,
        "median_notice_s": float(np.median(notices_s)) if notices_s else None,
    }


def _add_findings(page: Page, name: str, table: StimulusKind, findings: Mapping[str, Any]) -> None:
    n_aimed = findings["n_aimed"]
    if not n_aimed:
        page.warning(
            f"No stimulus {name} was given. It needs some seconds of clean EEG in one of its "
            f"blocks ({', '.join(table.blocks)})."
        )
        return
    outcomes = Counter(findings["outcomes"])
    counts = ", ".join(f"{count:,} {outcome}" for outcome, count in outcomes.most_common())
    if outcomes["too late"] + outcomes["not played"] > _MOST_LOST * n_aimed:
        page.warning(f"Many stimuli {name} were not given: of {n_aimed:,}, there were {counts}.")

    facts = {"Stimulus": name, "Number": counts, "Aimed at": "random phases"}
    if findings["aimed_deg"] is not None:
        facts["Aimed at"] = f"{findings['aimed_deg']:g}°"
    if findings["n_measured"]:
        facts["Locking value"] = f"{findings['locking']:.2f} (chance {findings['chance']:.2f})"
        if findings["locking"] > findings["chance"]:
            facts["Mean phase hit"] = f"{round(findings['mean_deg']) % 360}°"
            if findings["bias_deg"] is not None:
                side = "late" if findings["bias_deg"] > 0 else "early"
                facts["Mean phase hit"] += f", which is {abs(findings['bias_deg']):.0f}° {side}"
    if findings["median_notice_s"] is not None:
        facts["Median notice"] = f"{1000 * findings['median_notice_s']:.0f} ms"
    facts["Timing"] = _timing(table, is_live=not outcomes["computed"])
    page.facts(facts)


def _timing(table: StimulusKind, *, is_live: bool) -> str:
    if not is_live:
        return "Nobody received these stimuli. The phases are those at the moments aimed at."
    if table.delay_s is None:
        return (
            "No delay of the equipment was measured or given. The phases are those at the "
            "announced moments, and the participant may have had each stimulus later."
        )
    return (
        f"The phases are those {1000 * table.delay_s:.0f} ms after the announced moments, which "
        "is the delay that the stimuli allowed for."
    )


def _row(stimulus: RecordedStimulus, hit_deg: float | None) -> list[Any]:
    return [
        stimulus.name,
        stimulus.time_s,
        stimulus.phase_deg,
        hit_deg,
        stimulus.outcome,
        stimulus.notice_s,
    ]


def _figure(hits: Hits, aimed_deg: float | None) -> "Figure":
    figure, (place, course) = new_figure(1, 2, height=3.0, width_ratios=[1, 1.8])
    circle: Any = figure.add_subplot(place.get_subplotspec(), projection="polar")
    place.remove()

    centres_deg = np.arange(0, 360, _BIN_DEG)
    known_deg = hits.phases_deg[np.isfinite(hits.phases_deg)]
    bins = np.round(known_deg / _BIN_DEG).astype(int) % len(centres_deg)
    counts = np.bincount(bins, minlength=len(centres_deg))
    circle.bar(np.radians(centres_deg), counts, width=np.radians(_BIN_DEG), color=COLOURS[0])
    if aimed_deg is not None:
        circle.axvline(np.radians(aimed_deg), color=COLOURS[1])
    circle.set_theta_zero_location("N")
    circle.set_theta_direction(-1)
    circle.set_thetagrids([0, 90, 180, 270], ["0° peak", "90°", "180° trough", "270°"], size=9)
    circle.set_yticks([])

    course.plot(1000 * hits.lags_s, 1e6 * hits.mean_volts)
    course.axvline(0, color=COLOURS[1])
    course.set_xlabel("Time from the stimulus (ms)")
    course.set_ylabel("Mean EEG (µV)")
    return figure
