"""A session's blocks, cut into bins of a few seconds."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats
from rtsource.results.evidence.comparison import Comparison, count_switches
from rtsource.results.evidence.drift import fit_through_drift
from rtsource.results.evidence.estimate import Estimate, from_t_distribution
from rtsource.results.trace import Span, Trace

_LONGEST_BIN_S = 5.0
_SHORTEST_BIN_S = 2.0
_FEWEST_BINS = 30  # a short session gets shorter bins, to have about this many
_MOST_SETTLING = 0.25  # of a block


@dataclass(frozen=True)
class Bins:
    """One entry for each bin. No bin crosses the edge of a block.

    Attributes
    ----------
    starts, stops
        Its rows of the trace.
    seconds
        Its time outside pauses.
    groups
        ``regulation``, ``reference``, or what its block is if it is on neither side.
    """

    starts: NDArray[np.int_]
    stops: NDArray[np.int_]
    times_s: Floats
    seconds: Floats
    groups: NDArray[np.str_]

    @property
    def is_regulation(self) -> NDArray[np.bool_]:
        """Whether each bin lies in a block of regulation."""
        return np.asarray(self.groups == "regulation")

    @property
    def is_reference(self) -> NDArray[np.bool_]:
        """Whether each bin lies in a block of the reference."""
        return np.asarray(self.groups == "reference")

    def totals(self, rows: NDArray[np.int_], values: Floats) -> Floats:
        """Add up, for each bin, the values that lie at rows within it. ``rows`` must rise."""
        running_totals = np.cumsum(values, axis=0, dtype=float)
        running_totals = np.concatenate([np.zeros((1, *values.shape[1:])), running_totals])
        firsts = np.searchsorted(rows, self.starts)
        lasts = np.searchsorted(rows, self.stops)
        return np.asarray(running_totals[lasts] - running_totals[firsts])

    def means(
        self, rows: NDArray[np.int_], values: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """Return each bin's weighted mean of the finite values, and the weight that this has."""
        weights = np.where(np.isfinite(values), weights, 0.0)
        total_weights = self.totals(rows, weights)
        totals = self.totals(rows, np.where(weights > 0, values, 0.0) * weights)
        return totals / np.where(total_weights > 1e-9, total_weights, np.nan), total_weights

    def n_switches(self, values: Floats) -> int:
        """Return how often the bins that have a value go from one side to the other."""
        is_compared = np.isfinite(values) & (self.is_regulation | self.is_reference)
        return count_switches(self.groups[is_compared].tolist())

    def difference(self, values: Floats, weights: Floats, *, with_slope: bool) -> Estimate | None:
        """Estimate regulation less the reference, or return None if either has no value.

        With a slope, the estimate allows for drift. Without one, it is the plain difference of the
        means, and only its error comes from the model of the drift.
        """
        is_known = np.isfinite(values)
        groups = self.groups[is_known]
        times_s = self.times_s[is_known]
        values = values[is_known]
        if not ("regulation" in groups and "reference" in groups):
            return None
        weights = weights[is_known] / np.median(weights[is_known])

        further_groups = sorted(set(groups.tolist()) - {"regulation", "reference"})
        predictors = [groups == "regulation", np.ones(len(groups))]
        predictors += [groups == group for group in further_groups]
        if with_slope:
            predictors.append((times_s - times_s.mean()) / np.ptp(times_s))
        fit = fit_through_drift(times_s, values, weights, np.column_stack(predictors))
        if with_slope:
            return fit

        regulated, reference = (
            np.average(values[groups == side], weights=weights[groups == side])
            for side in ("regulation", "reference")
        )
        standard_error = fit.standard_error if fit else float(values.std())
        if not standard_error > 0:
            return None
        degrees_of_freedom = max(len(values) - len(predictors), 1)
        return from_t_distribution(float(regulated - reference), standard_error, degrees_of_freedom)


def settled_rows(trace: Trace, span: Span, lag_s: float) -> slice:
    """Return a block's rows, less the first ones, whose feature still holds the block before."""
    n_rows = span.rows.stop - span.rows.start
    n_settling = round(2 * lag_s / trace.step_s.max())
    return slice(span.rows.start + min(n_settling, int(_MOST_SETTLING * n_rows)), span.rows.stop)


def lay_out_bins(trace: Trace, comparison: Comparison, lag_s: float) -> Bins:
    """Cut a comparison's blocks into bins, for a feature that lags behind the scalp by so much."""
    grouped = [(span, "regulation") for span in comparison.regulation]
    grouped += [(span, "reference") for span in comparison.reference]
    for span in comparison.others:
        block = span.scheduled
        grouped.append((span, f"{span.kind} {block.feature} {block.direction} {block.name}"))
    grouped.sort(key=lambda pair: pair[0].rows.start)
    total_s = sum(trace.step_s[span.rows].sum() for span, _ in grouped)
    bin_s = np.clip(total_s / _FEWEST_BINS, _SHORTEST_BIN_S, _LONGEST_BIN_S)

    edges = []
    groups = []
    for span, group in grouped:
        rows = settled_rows(trace, span, lag_s)
        n_bins = max(1, round(trace.step_s[rows].sum() / bin_s))
        for start, stop in pairwise(np.linspace(rows.start, rows.stop, n_bins + 1).astype(int)):
            if stop > start:
                edges.append((start, stop))
                groups.append(group)

    starts, stops = np.array(edges, int).reshape(-1, 2).T
    running_s = np.append(0, np.cumsum(trace.step_s * trace.running))
    return Bins(
        starts=starts,
        stops=stops,
        times_s=trace.time_s[(starts + stops) // 2],
        seconds=running_s[stops] - running_s[starts],
        groups=np.array(groups, str),
    )
