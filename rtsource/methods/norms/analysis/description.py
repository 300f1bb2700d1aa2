"""What one state of rest is like by itself: its alpha peak, its background and its asymmetry."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.signal import Floats
from rtsource.features.aperiodic import Background, background_under_peaks
from rtsource.features.fits import fit_peak
from rtsource.head.electrodes import placed_channels, scalp_layout
from rtsource.io.channels.labels import site
from rtsource.methods.norms.maths.bands import HZ, STEP_HZ, absolute_power
from rtsource.methods.norms.resting.rest import Rest, RestingEeg

PEAK_BAND_HZ = (7.0, 13.0)
BACKGROUND_HZ = (3.0, 30.0)
"""Below this range the taper lets slower waves in, and above it muscle and filters take over."""

_IS_AROUND_PEAK = (HZ >= 3.0) & (HZ <= 20.0)
_IS_BACKGROUND = (BACKGROUND_HZ[0] <= HZ) & (BACKGROUND_HZ[1] >= HZ)
_MIDDLE = 0.2  # in head radii, to either side of the line from ear to ear
_USUAL_LEFT_SITES = ("Fp1", "F3", "F7", "C3", "T7", "P3", "P7", "O1")


class Description(NamedTuple):
    """The figures of one spectrum for each channel.

    Attributes
    ----------
    peak_hz
        The alpha peak at the back of the head; None if none stands out.
    background
        That of the median spectrum over the channels.
    asymmetry
        For each pair such as ``F4/F3``, the natural logarithm of that ratio in each band.
    """

    peak_hz: float | None
    background: Background
    asymmetry: Mapping[str, Floats]


def describe(resting: RestingEeg, density: Floats, seconds: float) -> Description:
    """Describe ``(n_hz, n_channels)`` densities, which were made from so many clean seconds."""
    has_value = np.isfinite(density[0])
    at_the_back = [column for column in regions(resting).get("back", []) if has_value[column]]
    alpha_density = density[:, at_the_back] if at_the_back else density[:, has_value]
    return Description(
        peak_hz=_peak_hz(alpha_density.mean(axis=1), seconds),
        background=fit_background(np.median(density[:, has_value], axis=1)),
        asymmetry=_asymmetry(resting.channels, absolute_power(density)),
    )


def describe_whole(resting: RestingEeg, rest: Rest) -> Description:
    """Describe all of one state."""
    return describe(resting, rest.density, usual_clean_s(rest))


def describe_halves(resting: RestingEeg, rest: Rest) -> list[Description]:
    """Describe the first half of one state, and the second."""
    return [describe(resting, half, usual_clean_s(rest) / 2) for half in rest.halves]


def usual_clean_s(rest: Rest) -> float:
    """Return the clean time of the median channel."""
    return float(np.median(rest.clean_s))


def fit_background(density: Floats) -> Background:
    """Return the aperiodic background of one spectrum."""
    return background_under_peaks(HZ[_IS_BACKGROUND], density[_IS_BACKGROUND])


def exponents(rest: Rest) -> Floats:
    """Return the aperiodic exponent of each channel; NaN where it has no value."""
    found = np.full(len(rest.has_value), np.nan)
    for column in np.flatnonzero(rest.has_value):
        found[column] = fit_background(rest.density[:, column]).exponent
    return found


def regions(resting: RestingEeg) -> dict[str, list[int]]:
    """Return the columns at the ``front``, ``middle`` and ``back``, as far as there are any."""
    placed = placed_channels(resting.channels, resting.positions)
    found: dict[str, list[int]] = {"front": [], "middle": [], "back": []}
    for name, (_, forward) in zip(placed, scalp_layout(placed, resting.positions), strict=True):
        region = "middle"
        if forward > _MIDDLE:
            region = "front"
        elif forward < -_MIDDLE:
            region = "back"
        found[region].append(resting.channels.index(name))
    return {region: columns for region, columns in found.items() if columns}


def _peak_hz(density: Floats, seconds: float) -> float | None:
    hz = HZ[_IS_AROUND_PEAK]
    own = density[_IS_AROUND_PEAK]
    as_spectra = 1e-6 * np.sqrt(own).astype(complex).reshape(1, -1, 1)
    try:
        fit = fit_peak(hz, as_spectra, PEAK_BAND_HZ, n_independent=seconds)
    except DataError:
        return None
    # The true summit lies between two frequencies, at the top of a parabola through three.
    assert isinstance(fit.value, float)
    summit = int(np.abs(hz - fit.value).argmin())
    before, top, after = np.log(own[summit - 1 : summit + 2])
    shift_hz = STEP_HZ * (before - after) / (2 * (before - 2 * top + after))
    return round(float(hz[summit] + shift_hz), 2)


def _asymmetry(channels: tuple[str, ...], powers: Floats) -> dict[str, Floats]:
    """Return it for the pairs of the 10-20 system, or else for any pairs that the cap has."""
    pairs = {}
    for left in channels:
        parts = re.fullmatch(r"([A-Za-z]+)(\d*[13579])", left)
        if not (parts and site(left)):
            continue
        right = f"{parts[1]}{int(parts[2]) + 1}"
        if right in channels:
            pairs[left] = right
    usual = [left for left in _USUAL_LEFT_SITES if left in pairs]
    asymmetry = {}
    for left in usual if len(usual) > 1 else pairs:
        right = pairs[left]
        ratios = powers[:, channels.index(right)] / powers[:, channels.index(left)]
        asymmetry[f"{right}/{left}"] = np.log(ratios)
    return asymmetry
