"""The electrodes of theta/alpha, and of other bands, where a config chooses none."""

from typing import NamedTuple

import numpy as np

from rtsource.core.errors import list_some
from rtsource.head.electrodes import standard_positions
from rtsource.pipeline.branch import Cap

PUBLISHED_ELECTRODES = ("Oz", "O1", "O2")

# A stand-in may lie this many times as far from Oz as the nearest one does, or else this near.
_FARTHEST_RATIO = 1.4
_NEAR_ENOUGH_M = 0.05


class DefaultElectrodes(NamedTuple):
    """``note`` tells the user why they are not the published ones, and is empty if they are."""

    channels: tuple[str, ...]
    note: str = ""


def default_electrodes(cap: Cap) -> DefaultElectrodes:
    """Return Oz, O1 and O2, or what comes nearest to them on this cap."""
    present = tuple(name for name in PUBLISHED_ELECTRODES if name in cap.eeg.channels)
    if present == PUBLISHED_ELECTRODES:
        return DefaultElectrodes(present)
    if present:
        return _stand_ins(present, f"the cap has only {' and '.join(present)} of Oz, O1 and O2")
    nearest = _nearest_to_oz(cap)
    if nearest:
        return _stand_ins(nearest, "the cap has no Oz, O1 or O2, and these are the nearest")
    return _stand_ins(cap.eeg.channels, "no channel has a known position")


def _stand_ins(channels: tuple[str, ...], reason: str) -> DefaultElectrodes:
    note = f"Theta/alpha is from {list_some(channels)}: {reason}. Choose others with `channels=`."
    return DefaultElectrodes(channels, note)


def _nearest_to_oz(cap: Cap) -> tuple[str, ...]:
    """Return up to three electrodes, none of them much farther from Oz than the nearest."""
    positions = cap.places
    oz = standard_positions()["Oz"]
    placed = [name for name in cap.eeg.channels if name in positions]
    if not placed:
        return ()
    distances_m = {name: float(np.linalg.norm(positions[name] - oz)) for name in placed}
    nearest = sorted(placed, key=lambda name: distances_m[name])[: len(PUBLISHED_ELECTRODES)]
    farthest_m = max(_FARTHEST_RATIO * distances_m[nearest[0]], _NEAR_ENOUGH_M)
    return tuple(name for name in nearest if distances_m[name] <= farthest_m)
