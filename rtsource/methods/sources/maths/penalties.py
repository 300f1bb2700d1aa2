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
        factors = 1 - step / np.maximum(self.dual_norms(rows), step)
        return rows * factors[:, np.newaxis]

    def dual_norms(self, rows: Floats) -> Floats:
        return np.sqrt(np.einsum("ij,ij->i", rows, rows)) / self.weight


@dataclass(frozen=True)
class FusedLasso:
    """``sparsity · Σ |h_t| + fusion · Σ |h_{t+1} - h_t|``: a row is mostly zero, and seldom steps.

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

    Picture the row's running sum, with a tube of ``radius`` around it. A string that is pulled taut
    through the tube is the running sum of the denoised row. It is straight between the places where
    it touches the tube, so the denoised row is level between them.
    """
    n = rows.shape[1]
    shrunk = np.empty_like(rows)
    per_length = 1.0 / np.arange(1, n + 1)
    for r in range(len(rows)):
        row = rows[r]
        start = 0
        slack = 0.0
        while start < n:
            level, stop, slack = _next_straight(row, start, slack, radius, per_length)
            level -= min(max(level, -threshold), threshold)
            for t in range(start, stop):
                shrunk[r, t] = level
            start = stop
    return shrunk


@njit(inline="always")
def _next_straight(
    row: Floats, start: int, slack: float, radius: float, per_length: Floats
) -> tuple[float, int, float]:
    """Return the slope of the string from ``start``, where it next bends, and its slack there.

    The slack is the row's running sum less the string. With each sample, the range of slopes that
    stay in the tube narrows. Once none is left, the string bends where the bound that was crossed
    last touched the tube.
    """
    n = len(row)
    total = slack
    low = -np.inf
    high = np.inf
    low_at = start
    high_at = start
    for t in range(start, n):
        total += row[t]
        room = radius if t < n - 1 else 0.0  # the string's end is tied to the running sum's
        floor = (total - room) * per_length[t - start]
        ceiling = (total + room) * per_length[t - start]
        if floor > high:
            return high, high_at + 1, -radius
        if ceiling < low:
            return low, low_at + 1, radius
        low_at = t if floor >= low else low_at
        high_at = t if ceiling <= high else high_at
        low = max(low, floor)
        high = min(high, ceiling)
    return low, n, 0.0


@njit(cache=True, nogil=True)
def _best_pulses(rows: Floats, sparsity: float, fusion: float) -> Floats:
    """Return each row's greatest ratio of its sum over an interval to the penalty of that pulse.

    Rectangular pulses are the corners of the penalty's unit ball, so this is the dual norm. Each
    pass finds the pulse that gains most at the best ratio so far (Dinkelbach's iteration).
    """
    ratios = np.zeros(len(rows))
    for r in range(len(rows)):
        ratio = 0.0
        for sign in (1.0, -1.0):
            while True:
                rise = _best_rise(rows[r], sign, ratio, sparsity, fusion)
                ratio += rise
                if rise <= 1e-12 * ratio:
                    break
        ratios[r] = ratio
    return ratios


@njit(inline="always")
def _best_rise(row: Floats, sign: float, ratio: float, sparsity: float, fusion: float) -> float:
    """Return by how much the pulse that gains most exceeds ``ratio``, or 0 if none gains.

    A pulse's cost is ``sparsity`` for each sample and ``fusion`` for each edge within the row. Its
    gain is the row's sum under it, less ``ratio`` times its cost.
    """
    n = len(row)
    edge_fee = ratio * fusion
    sample_fee = ratio * sparsity
    best_gain = 0.0
    best_cost = 1.0
    open_gain = 0.0  # of the best pulse that has begun and not yet ended
    open_cost = 0.0
    for t in range(n):
        open_gain += sign * row[t] - sample_fee
        open_cost += sparsity
        has_edge = t < n - 1
        closed_gain = open_gain - edge_fee if has_edge else open_gain
        if closed_gain > best_gain:
            best_gain = closed_gain
            best_cost = open_cost + fusion if has_edge else open_cost
        # A fresh pulse takes the open one's place, if that has lost more than an edge costs.
        open_cost = open_cost if open_gain > -edge_fee else fusion
        open_gain = max(open_gain, -edge_fee)
    return best_gain / best_cost
