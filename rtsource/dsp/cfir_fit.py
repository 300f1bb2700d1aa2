"""The least-squares fit of a complex FIR filter (cFIR) to a spectrum."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats

Complexes: TypeAlias = NDArray[np.complex128]

_GRID_HZ = 0.05
_GRID_POINTS_PER_TAP = 8
_FLOOR = 1e-3  # of the band's mean density


def fit_cfir(
    hz: Floats,
    density: Floats,
    *,
    band_hz: tuple[float, float],
    lag_s: float | Sequence[float],
    sfreq: float,
    n_taps: int,
    prefilter: Callable[[Floats], Complexes] | None = None,
) -> Complexes:
    """Return the causal taps whose output is nearest to a band's analytic signal.

    The ideal filter needs the future. The best that a causal one can do depends on the signal: it
    should be most exact where the signal has most power. So the taps ``b`` minimise
    ``sum(S(f) |B(f) - H(f)|²)``, where ``S`` is the signal's spectrum, and ``H(f)`` is
    ``2 exp(-2πi f lag_s)`` within the band and 0 elsewhere, negative frequencies included. That is
    the Wiener filter, and the same as a least-squares fit to the samples themselves.

    The output is ``sum(b[k] x[n - k])``. Its size is the envelope, and its angle is the phase,
    with 0 at the positive peak. Like any least-squares estimate it is smaller than the truth, the
    more so the shorter the lag. An offset is rejected exactly.

    Parameters
    ----------
    hz, density
        The one-sided power spectrum of the filter's input, at rising frequencies and in any unit.
        Welch's estimate with segments of 2 to 4 s suits alpha. It must have power in the band.
    band_hz
        The band's edges.
    lag_s
        How far the output lags the truth. A negative lag gives a forecast. Several lags cost
        little more than one.
    sfreq
        The rate of the filter's input.
    n_taps
        The filter's length. One second beyond the lag suits alpha. The cost grows with its cube.
    prefilter
        The frequency response of a filter that the input has been through. The taps then undo what
        it did to the band.

    Returns
    -------
    taps
        ``(n_taps,)``, or ``(n_lags, n_taps)`` for several lags.

    References
    ----------
    Smetanin, Belinskaya, Lebedev and Ossadtchi (2020), Journal of Neural Engineering 17, 046022.
    """
    n_grid = max(round(sfreq / _GRID_HZ), _GRID_POINTS_PER_TAP * n_taps)
    grid_hz = np.asarray(np.fft.fftfreq(n_grid, 1 / sfreq), float)
    in_band = (grid_hz >= band_hz[0]) & (grid_hz <= band_hz[1])
    weight = np.interp(abs(grid_hz), hz, density)
    # Where the signal had no power, the fit would allow any gain, and later noise would get in.
    weight = np.maximum(weight / weight[in_band].mean(), _FLOOR)

    lags_s = np.atleast_1d(np.asarray(lag_s, float))
    ideal = np.zeros((len(lags_s), n_grid), complex)
    ideal[:, in_band] = 2 * np.exp(-2j * np.pi * np.outer(lags_s, grid_hz[in_band]))
    if prefilter is not None:
        ideal[:, in_band] /= prefilter(grid_hz[in_band])

    # The normal equations of the fit. Their matrix is the signal's autocovariance.
    places = np.arange(n_taps)
    covariance = np.fft.ifft(weight).real[abs(places[:, None] - places)]
    wanted = np.fft.ifft(weight * ideal)[:, :n_taps]
    right_sides = np.vstack([wanted.real, wanted.imag, np.ones(n_taps)])
    solutions = np.linalg.solve(covariance, right_sides.T).T
    real, imaginary = np.split(solutions[:-1], 2)
    taps = real + 1j * imaginary

    # The cheapest change that makes the taps sum to 0, and so rejects an offset.
    correction = solutions[-1] / solutions[-1].sum()
    taps -= np.outer(taps.sum(axis=1), correction)
    return np.asarray(taps.reshape(*np.shape(lag_s), n_taps), np.complex128)
