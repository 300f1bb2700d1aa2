"""Penalties on a matrix whose rows are time courses. Each is a sum of one norm over the rows."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rtsource.core.compiled import njit
from rtsource.core.signal import Floats


class Penalty(Protocol):
    """What the sparse solver needs of a penalty."""

    def value(self, rows: Floats) -> float:
        """Return the penalty."""

    def shrink(self, rows: Floats, step: float) -> Floats:
        """Return the ``H`` that minimises ``‖H - rows‖² / 2 + step · value(H)``."""

    def dual_norms(self, rows: Floats) -> Floats:
        """Return, for each row, the least step at which it shrinks to zero."""


@dataclass(frozen=True)
class GroupLasso:
    """``weight · Σ ‖row‖₂``: a row is used throughout, or not at all."""

    weight: float

    def value(self, rows: Floats) -> float:
        return self.weight * float(np.linalg.norm(rows, axis=1).sum())

    def shrink(self, rows: Floats, step: float) -> Floats:
        return rows * (1 - step / np.maximum(self.dual_norms(rows), step))[:, np.newaxis]

    def dual_norms(self, rows: Floats) -> Floats:
        return np.sqrt(np.einsum("ij,ij->i", rows, rows)) / self.weight


@dataclass(frozen=True)
class FusedLasso:
    """``sparsity · Σ |h_t| + fusion · Σ |h_{t+1} - h_t|``.

    With no sparsity a constant is free, and :meth:`dual_norms` holds for rows of zero mean only.
    """

    sparsity: float
    fusion: float

    def value(self, rows: Floats) -> float:
        return float(self.sparsity * np.abs(rows).sum() + self.fusion * np.abs(np.diff(rows)).sum())

    def shrink(self, rows: Floats, step: float) -> Floats:
        threshold = step * self.sparsity
        if self.fusion:
            return _fuse_and_threshold(np.ascontiguousarray(rows), step * self.fusion, threshold)
        return rows - np.clip(rows, -threshold, threshold)

    def dual_norms(self, rows: Floats) -> Floats:
        if not self.fusion:
            return np.abs(rows).max(axis=1) / self.sparsity
        if not self.sparsity:
            return np.abs(np.cumsum(rows, axis=1)).max(axis=1) / self.fusion
        return _best_pulses(np.ascontiguousarray(rows), float(self.sparsity), float(self.fusion))


@njit(cache=True, nogil=True)
def _fuse_and_threshold(rows: Floats, radius: float, threshold: float) -> Floats:
    """Denoise each row's total variation exactly, then soft-threshold it.

    The running sum of the solution is a taut string in a tube around that of the row. From each
    knot, the slopes that stay in the tube narrow until none is left; the string then bends where
    the bound that was crossed last touched the tube.
    """
    n = rows.shape[1]
    shrunk = np.empty_like(rows)
    per_length = 1.0 / np.arange(1, n + 1)
    for r in range(len(rows)):
        row = rows[r]
        start = 0
        slack = 0.0
        while start < n:
            total = slack
            low = -np.inf
            high = np.inf
            low_at = high_at = start
            for t in range(start, n):
                total += row[t]
                room = radius if t < n - 1 else 0.0
                floor = (total - room) * per_length[t - start]
                ceiling = (total + room) * per_length[t - start]
                if floor > high:
                    level = high
                    stop = high_at + 1
                    slack = -radius
                    break
                if ceiling < low:
                    level = low
                    stop = low_at + 1
                    slack = radius
                    break
                low_at = t if floor >= low else low_at
                high_at = t if ceiling <= high else high_at
                low = max(low, floor)
                high = min(high, ceiling)
            else:
                level = low
                stop = n
            level -= min(max(level, -threshold), threshold)
            for t in range(start, stop):
                shrunk[r, t] = level
            start = stop
    return shrunk


@njit(cache=True, nogil=True)
def _best_pulses(rows: Floats, sparsity: float, fusion: float) -> Floats:
    """Return each row's greatest ratio of its sum over an interval to the penalty of that pulse.

    Rectangular pulses are the corners of the penalty's unit ball, so this is the dual norm. Each
    pass finds the pulse that gains most at the best ratio so far (Dinkelbach's iteration).
    """
    n = rows.shape[1]
    ratios = np.zeros(len(rows))
    for r in range(len(rows)):
        ratio = 0.0
        for sign in (1.0, -1.0):
            while True:
                best_gain = 0.0
                best_cost = 1.0
                edge = ratio * fusion
                fee = ratio * sparsity
                gain = cost = 0.0  # of the best pulse that is still open
                for t in range(n):
                    gain += sign * rows[r, t] - fee
                    cost += sparsity
                    closed = gain - edge if t < n - 1 else gain
                    if closed > best_gain:
                        best_gain = closed
                        best_cost = cost + fusion if t < n - 1 else cost
                    cost = cost if gain > -edge else fusion
                    gain = max(gain, -edge)
                rise = best_gain / best_cost
                ratio += rise
                if rise <= 1e-12 * ratio:
                    break
        ratios[r] = ratio
    return ratios
