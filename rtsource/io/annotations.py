"""The annotations by which files mark gaps, padding and bad stretches, and a simulation."""

import re
from collections.abc import Iterable
from dataclasses import replace

from rtsource.core.events import Marker
from rtsource.core.problems import Problem

GAP = "BAD_gap"
PAUSE = "BAD_pause"
PADDING = "BAD_ACQ_SKIP"
SIMULATED = "Simulated by rtsource"

# BrainVision has a type before each label, and its writers give MNE's labels the type Comment.
_TYPED = re.compile(r"(?:Comment|Stimulus)/(?=bad|edge|boundary)", re.IGNORECASE)
_EEGLABS_NUMERIC_CUT = "-99"
_BAD = re.compile(r"BAD|[Bb]ad(?![a-z])")
_BREAK = re.compile(
    rf"{GAP}|(BAD[ _])?boundary|EDGE([ _].*)?|(New Segment|DC Correction)(/.*)?", re.IGNORECASE
)


def says_simulated(text: str | None) -> bool:
    """Return whether a file's description calls it a simulation."""
    return bool(re.search(r"(?<![a-z])simulated|rtsource.simulat", (text or "").casefold()))


def markers_outside(count: int) -> list[Problem]:
    """Return the warning about markers for which there is no EEG, if there are any."""
    if not count:
        return []
    text = (
        f"{count:,} of its markers lie before or after the EEG, and are left out. Check that the "
        "recording is whole, and that the markers are its own."
    )
    return [Problem(severity="warning", text=text)]


def is_bad(label: str) -> bool:
    """Return whether a label marks a stretch as unusable, as ``BAD_movement`` does."""
    return bool(_BAD.match(label))


def is_break(label: str) -> bool:
    """Return whether a label marks a cut."""
    return bool(_BREAK.fullmatch(label)) and label != "edge"


def as_eeglab_means(annotation: Marker) -> Marker:
    """Read an event of a data set whose types are numbers. There, a cut has the type -99."""
    label = re.sub(r"^(-?\d+)\.0+$", r"\1", annotation.label)
    if label == _EEGLABS_NUMERIC_CUT:
        label = "boundary"
    return replace(annotation, label=label)


def sort_annotations(
    annotations: Iterable[Marker], sfreq: float, n_samples: int
) -> tuple[list[Marker], list[int], int]:
    """Return the markers, the breaks, and the number of samples before any final padding."""
    markers = []
    breaks = []
    end = n_samples
    for annotation in annotations:
        bare = _TYPED.sub("", annotation.label, count=1)
        label = bare if is_bad(bare) or is_break(bare) else annotation.label
        first = round(annotation.onset_s * sfreq)
        last = round((annotation.onset_s + annotation.duration_s) * sfreq)
        if label.upper() == PADDING and last >= n_samples:
            end = min(end, first)
        elif is_break(label):
            # EEGLAB puts its boundaries half way between two samples.
            breaks.append(round(annotation.onset_s * sfreq + 0.25))
        else:
            markers.append(Marker(annotation.onset_s, label, annotation.duration_s))
            # These stand where the amplifier sent nothing, and hold made-up samples.
            if label.upper() in (PADDING, "BAD_DISCONNECTION"):
                breaks += [first, last]
    return markers, breaks, end
