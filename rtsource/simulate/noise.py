"""Endless Gaussian noise with a chosen spectrum."""

from collections.abc import Callable, Iterator

import numpy as np

from rtsource.core.signal import Floats, Samples


def shaped_noise(
    density: Callable[[Floats], Floats],
    sfreq: float,
    rng: np.random.Generator,
    *,
    n_rows: int,
    memory_s: float,
) -> Iterator[Samples]:
    """Yield independent stationary series, ``n_rows`` samples at a time.

    Frames of random phase overlap by half under a sine window, whose squares sum to one, so there
    are no seams and no start-up transient.

    Parameters
    ----------
    density
        Takes a column of frequencies, and gives each series' one-sided power density in a column.
    memory_s
        About the length of a frame; the spectrum is blurred by its inverse.
    """
    hop = n_rows * max(1, round(memory_s * sfreq / 2 / n_rows))
    frequencies = np.linspace(0, sfreq / 2, hop + 1, dtype=np.float64)
    amplitudes = np.sqrt(density(frequencies[:, np.newaxis]) * sfreq * hop / 2).T
    amplitudes[:, 0] = 0.0
    window = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop))

    def frame() -> Samples:
        real_and_imaginary = rng.standard_normal((*amplitudes.shape, 2))
        phasors = real_and_imaginary.view(complex)[..., 0]
        return (np.fft.irfft(amplitudes * phasors) * window).T

    tail = frame()[hop:]
    while True:
        fresh = frame()
        yield from np.split(tail + fresh[:hop], hop // n_rows)
        tail = fresh[hop:]


def peak_density(
    frequencies: Floats, centre_hz: Floats | float, width_hz: Floats | float
) -> Floats:
    """Return a Gaussian spectral peak of unit power, whose standard deviation is ``width_hz``."""
    bell = np.exp(-0.5 * ((frequencies - centre_hz) / width_hz) ** 2)
    return bell / (width_hz * np.sqrt(2 * np.pi))


def pink_density(frequencies: Floats, knee_hz: float, exponent: float) -> Floats:
    """Return a density of unit power that is flat below a knee and falls as ``1/f^exponent``."""
    power = knee_hz * (np.pi / exponent) / np.sin(np.pi / exponent)
    return 1 / (1 + (frequencies / knee_hz) ** exponent) / power
