"""Filter designs as second-order sections, in SciPy's layout.

They equal SciPy's, and exist because importing ``scipy.signal`` adds a second to every start.
"""

from typing import Literal

import numpy as np

from rtsource.core.errors import ConfigError
from rtsource.core.signal import Floats


def butter_sos(
    order: int,
    cutoff_hz: float | tuple[float, float],
    kind: Literal["lowpass", "highpass", "bandpass"],
    sfreq: float,
) -> Floats:
    """Design a Butterworth filter, ``(n_sections, 6)``. A band-pass has twice the order.

    The poles of the analog filter are found first. Each pair of them then becomes one digital
    section by the bilinear transform, with a gain of 1 in the pass band.
    """
    edges_hz = np.atleast_1d(np.asarray(cutoff_hz, float))
    _check_frequencies(edges_hz, sfreq)
    # The bilinear transform bends the frequency axis, and this bends the edges to match.
    edges = np.tan(np.pi * edges_hz / sfreq)
    if kind == "bandpass":
        sections = _bandpass_poles(order, edges)
        zeros = [1.0, -1.0]
        passed = np.exp(2j * np.arctan(np.sqrt(edges.prod())))
    else:
        sections = [[pole, np.conj(pole)] for pole in _prototype_poles(order) * edges[0]]
        if order % 2:
            sections.append([-edges[0]])
        passed = 1.0 if kind == "lowpass" else -1.0
        zeros = [-passed, -passed]
    return np.array([_section(zeros[: len(poles)], poles, passed) for poles in sections])


def notch_sos(hz: float, sfreq: float, width_hz: float = 2.0) -> Floats:
    """Design a notch that is ``width_hz`` wide at half power."""
    _check_frequencies(np.array([hz]), sfreq)
    gain = 1 / (1 + np.tan(np.pi * width_hz / sfreq))
    middle = -2 * gain * np.cos(2 * np.pi * hz / sfreq)
    return np.array([[gain, middle, gain, 1.0, middle, 2 * gain - 1]])


def response(sos: Floats, hz: float | Floats, sfreq: float) -> np.ndarray:
    """Return the complex frequency response."""
    delays = np.exp(-2j * np.pi * np.multiply.outer(hz, np.arange(3)) / sfreq)
    return np.prod((delays @ sos[:, :3].T) / (delays @ sos[:, 3:].T), axis=-1)


def group_delay_s(sos: Floats, hz: float, sfreq: float) -> float:
    """Return how long the filter delays the envelope of a rhythm at ``hz``."""
    step_hz = 1e-4
    below, above = response(sos, np.array([hz - step_hz, hz + step_hz]), sfreq)
    return float(-np.angle(above / below) / (4 * np.pi * step_hz))


def _prototype_poles(order: int) -> np.ndarray:
    """Return one pole of each conjugate pair of the analog low-pass whose cutoff is 1.

    An odd order has the real pole at -1 as well, which the callers add.
    """
    return -np.exp(1j * np.pi * np.arange(order - 1, 0, -2) / (2 * order))


def _bandpass_poles(order: int, edges: Floats) -> list[list[complex]]:
    """Return the analog poles of each section. Every pole of the low-pass splits into two."""
    half_width = (edges[1] - edges[0]) / 2
    centre = np.sqrt(edges.prod())

    def split(pole: complex) -> list[complex]:
        offset = np.sqrt((pole * half_width) ** 2 - centre**2 + 0j)
        return [pole * half_width + offset, pole * half_width - offset]

    sections = []
    for prototype in _prototype_poles(order):
        for pole in split(prototype):
            sections.append([pole, np.conj(pole)])
    if order % 2:
        sections.append(split(-1.0))
    return sections


def _section(zeros: list[float], analog_poles: list[complex], passed: complex) -> Floats:
    """Return ``b0, b1, b2, 1, a1, a2``, with a gain of 1 at the point ``passed`` of the z-plane."""
    poles = [(1 + pole) / (1 - pole) for pole in analog_poles]
    b = np.pad(np.poly(zeros).real, (0, 2 - len(zeros)))
    a = np.pad(np.poly(poles).real, (0, 2 - len(poles)))
    gain = abs(np.polyval(a, passed) / np.polyval(b, passed))
    return np.concatenate([b * gain, a])


def _check_frequencies(edges_hz: Floats, sfreq: float) -> None:
    if not (np.diff([0, *edges_hz, sfreq / 2]) > 0).all():
        raise ConfigError(
            f"A filter at {' to '.join(f'{hz:g}' for hz in edges_hz)} Hz is impossible at "
            f"{sfreq:g} samples a second. Give rising frequencies between 0 and {sfreq / 2:g} Hz."
        )
