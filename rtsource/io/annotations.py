"""The annotations by which files mark gaps and padding, and the mark of a simulation."""

import re
from collections.abc import Iterable

from rtsource.core.events import Marker

GAP = "BAD_gap"
PADDING = "BAD_ACQ_SKIP"
SIMULATED = "Simulated by rtsource"

_BREAK = re.compile(rf"{GAP}|((BAD|EDGE) )?boundary|New Segment/.*", re.IGNORECASE)


def says_simulated(text: str | None) -> bool:
    """Return whether a file's description calls it a simulation."""
    return bool(re.search(r"(?<![a-z])simulated|rtsource.simulat", (text or "").casefold()))


def sort_annotations(
    annotations: Iterable[Marker], sfreq: float, n_samples: int
) -> tuple[list[Marker], list[int], int]:
    """Return the markers, the breaks, and the number of samples before any final padding."""
    markers, breaks, end = [], [], n_samples
    for annotation in annotations:
        first = round(annotation.onset_s * sfreq)
        last = round((annotation.onset_s + annotation.duration_s) * sfreq)
        if annotation.label == PADDING and last >= n_samples:
            end = min(end, first)
        elif annotation.label == PADDING:
            breaks += [first, last]
        elif _BREAK.fullmatch(annotation.label):
            # EEGLAB puts its boundaries half way between two samples.
            breaks.append(round(annotation.onset_s * sfreq + 0.25))
        else:
            markers.append(annotation)
    return markers, breaks, end
