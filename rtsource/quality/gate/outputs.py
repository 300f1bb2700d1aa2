"""The weighted sums of channels that the gate watches, side by side."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from rtsource.core.signal import Floats
from rtsource.core.support import Support

_EYES_OWN_HZ = (8.0, 13.0)  # in which their closing shows
_MOST_WITH_CONTRASTS = 8
_N_NEIGHBOURS = 6


class Outputs:
    """The eyes' columns, and then each support's outputs.

    A support of a few electrodes also gets each one's *contrast* with its neighbours. EEG is much
    alike at neighbours, so a pop or a muscle stands out there several times better.

    Attributes
    ----------
    derivations
        Each column's weight on each channel, ``(n_channels, n_columns)``.
    bands_hz, owners
        The band and the number of each column's support. The eyes' owner is -1.
    origins
        For a contrast, the column of its electrode; for any other, its own.
    blinks_removed
        Whether a column is taken from the EEG without blinks. Those of the eyes never are.
    measured, judged
        Whether a column is no bad channel's interpolation; and that, or all its support has left.
    sides
        0 for a support's output, and 1 for a contrast.
    shares
        Each column's weight in the mean of its support's judged columns on its side.
    """

    def __init__(
        self,
        channels: tuple[str, ...],
        positions: Mapping[str, Floats],
        eyes: Floats,
        supports: Sequence[Support],
    ) -> None:
        columns = list(eyes.T)
        self._names = [""] * eyes.shape[1]
        owners = [-1] * len(columns)
        origins = list(range(len(columns)))
        for number, support in enumerate(supports):
            outputs = list(support.derivations(channels).T)
            own = list(range(len(columns), len(columns) + len(outputs)))
            names = [name for name in support.channels if name in channels]
            if support.weights is not None:
                names = [""] * len(outputs)
            elif len(outputs) <= _MOST_WITH_CONTRASTS and len(channels) > 2:
                outputs += [_contrast(name, channels, positions) for name in names]
                own = 2 * own
                names = 2 * names
            columns += outputs
            origins += own
            owners += [number] * len(outputs)
            self._names += names
        self.derivations = np.column_stack(columns)
        self.owners = np.array(owners)
        self.origins = np.array(origins)
        self.bands_hz = [supports[n].band_hz if n >= 0 else _EYES_OWN_HZ for n in owners]
        self.blinks_removed = np.array([n >= 0 and supports[n].blinks_removed for n in owners])
        self.n_supports = len(supports)
        self.sides = (self.origins != np.arange(len(origins))).astype(np.intp)
        self._groups = self.sides * self.n_supports + np.maximum(self.owners, 0)
        self.leave_out(())

    def leave_out(self, bad: Collection[str]) -> None:
        """Take these channels, and no others, as bad."""
        self.measured = np.array([name not in bad for name in self._names])
        members = self.owners == np.arange(self.n_supports)[:, None]
        self.judged = self.measured | ~(members @ self.measured)[self.owners]
        is_counted = self.judged & (self.owners >= 0)
        sizes = np.bincount(self._groups, is_counted)
        self.shares = is_counted / np.maximum(sizes[self._groups], 1)

    def means(self, values: np.ndarray) -> Floats:
        """Return the mean of each support's judged outputs, and under it that of its contrasts."""
        sums = np.bincount(self._groups, self.shares * values, minlength=2 * self.n_supports)
        return sums.reshape(2, self.n_supports)  # type: ignore[return-value]


def _contrast(name: str, channels: tuple[str, ...], positions: Mapping[str, Floats]) -> Floats:
    """Return the weights of an electrode less the mean of its neighbours."""
    others = [other for other in channels if other != name]
    placed = [other for other in others if other in positions]
    if name in positions and len(placed) > 1:
        placed.sort(key=lambda other: float(np.linalg.norm(positions[other] - positions[name])))
        others = placed[:_N_NEIGHBOURS]
    weights = np.where(np.isin(channels, others), -1 / len(others), 0.0)
    weights[channels.index(name)] = 1.0
    return weights
