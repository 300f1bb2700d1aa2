"""Runs of features and BOLD, laid out as the rows of a regression."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from rtsource.core.signal import Floats
from rtsource.methods.efp.maths.bands import Band
from rtsource.methods.efp.maths.drift import without_drift
from rtsource.methods.efp.maths.features import logarithm
from rtsource.methods.efp.maths.folds import Indices, Rows
from rtsource.methods.efp.maths.model import N_DELAYS
from rtsource.methods.efp.maths.ridge import Matrix
from rtsource.methods.efp.maths.stockwell import FRAME_HZ, delay_frames

RHYTHMS: tuple[Band, Band] = ((4, 7), (8, 13))
"""Theta and alpha, for the baseline that clinics use."""


@dataclass(frozen=True)
class Run:
    """One scan.

    Attributes
    ----------
    features
        Shape ``(n_frames, n_electrodes, n_bands + 2)``: the bands, then :data:`RHYTHMS`.
        Frame ``i`` is complete ``i + 1`` quarter seconds after the EEG's start.
    times_s, bold
        Each volume's time since the EEG's start, and the cleaned target.
    person
        A number that the runs of one person share.
    """

    features: Matrix
    times_s: Floats
    bold: Floats
    person: int = 0

    def with_logarithmic_bands(self) -> "Run":
        """Return the run as a logarithmic print takes it."""
        features = self.features.copy()
        bands = slice(-len(RHYTHMS))
        features[..., bands] = logarithm(features[..., bands])
        return replace(self, features=features)

    @property
    def frames(self) -> Indices:
        """The frame nearest to each volume."""
        return np.rint(self.times_s * FRAME_HZ).astype(np.intp) - 1

    def usable_volumes(self, bands: Sequence[Band]) -> Indices:
        """Return the volumes at which a live finger-print would have its whole history."""
        late = np.array([delay_frames(band) for band in bands])
        unknown = np.isnan(self.features[:, 0, : len(bands)])
        next_frames = np.arange(1, len(unknown) + 1)[:, None]
        first_known = np.where(unknown, next_frames, 0).max(axis=0, initial=0)
        first = (first_known + N_DELAYS - 1 - late).max()
        return np.flatnonzero((self.frames >= first) & (self.frames < len(self.features)))


class Dataset:
    """The runs' standardised features, and a target for every row.

    There is a row for each usable volume. With ``upsample`` there is one for each frame between
    them too, whose target is a cubic spline's, as in the paper. Features lose their run's
    mean and slow drift, and are scaled by their person's spread; the target is standardised in each
    run.

    Attributes
    ----------
    rows, target
        Where each row comes from, and the value to predict there.
    mean, scale
        Of each electrode's bands, over all runs, shape ``(n_electrodes, n_bands)``.
    rhythm_mean, rhythm_scale
        The same of the log of theta over alpha, and of alpha, shape ``(n_electrodes, 2)``.
    known
        Which bands and delays a live stage can know, shape ``(n_bands, N_DELAYS)``. A band's energy
        comes late, so its shortest delays are not known yet.
    """

    def __init__(self, runs: Sequence[Run], bands: Sequence[Band], *, upsample: bool) -> None:
        self.bands = tuple(bands)
        self._late = np.array([delay_frames(band) for band in (*bands, *RHYTHMS)])
        self._starts = np.cumsum([0, *(len(run.features) for run in runs)])
        self._series, mean, scale = _standardise(runs, self._starts)
        self.mean = mean[:, : len(bands)]
        self.scale = scale[:, : len(bands)]
        self.rhythm_mean = mean[:, len(bands) :]
        self.rhythm_scale = scale[:, len(bands) :]

        frames, scored, targets = zip(*(_rows(run, bands, upsample) for run in runs), strict=True)
        run = np.repeat(np.arange(len(runs)), [len(part) for part in frames])
        frame = np.concatenate(frames)
        person = np.array([each.person for each in runs])[run]
        self.rows = Rows(
            person=person, run=run, time_s=(frame + 1) / FRAME_HZ, scored=np.concatenate(scored)
        )
        self.target = standardise_runs(np.concatenate(targets), self.rows)

        ages = np.arange(N_DELAYS) - self._late[: len(bands), None]
        self.known = ages >= 0
        self._frames = frame + self._starts[run]
        # Where each row's history lies in an electrode's flattened (n_frames, n_features) series.
        past_frames = self._frames[:, None] - ages[self.known]
        known_bands, _ = np.nonzero(self.known)
        self._places = past_frames * len(self._late) + known_bands

    @property
    def n_electrodes(self) -> int:
        return len(self._series)

    def lagged(self, electrode: int) -> Matrix:
        """Return each row's history, with a column for each of the ``known`` bands and delays."""
        return self._series[electrode].take(self._places)

    def convolved(self, electrode: int, columns: Sequence[int], response: Floats) -> Matrix:
        """Return some features, each convolved with a response that is sampled at the frames.

        The columns are the bands, then the log of theta over alpha, then alpha.
        """
        filtered = []
        for column in columns:
            runs = np.split(self._series[electrode, :, column], self._starts[1:-1])
            kernel = response[self._late[column] :]
            filtered.append(np.concatenate([np.convolve(run, kernel)[: len(run)] for run in runs]))
        return np.column_stack(filtered)[self._frames].astype(np.float32)

    def predict(self, weights: Floats) -> Matrix:
        """Return each row's prediction by ``(n_electrodes, n_bands, n_delays)`` weights."""
        total = np.zeros(len(self.rows), np.float32)
        for electrode, band in np.argwhere(weights.any(axis=2)).tolist():
            total += self.convolved(electrode, [band], weights[electrode, band])[:, 0]
        return total


def standardise_runs(values: np.ndarray, rows: Rows) -> Matrix:
    """Give each column a mean of 0 and a variance of 1 within each run."""
    parts = np.split(values, np.flatnonzero(np.diff(rows.run)) + 1)
    scaled = [(part - part.mean(axis=0)) / np.maximum(part.std(axis=0), 1e-30) for part in parts]
    return np.concatenate(scaled).astype(np.float32)


def _rows(run: Run, bands: Sequence[Band], upsample: bool) -> tuple[Indices, np.ndarray, Floats]:
    """Return a run's rows: their frames, which of them lie at a volume, and their targets."""
    volumes = run.usable_volumes(bands)
    frames = run.frames[volumes]
    if not upsample:
        return frames, np.ones(len(frames), bool), run.bold[volumes]
    every = np.arange(frames[0], frames[-1] + 1)
    return every, np.isin(every, frames), CubicSpline(run.frames, run.bold)(every)


def _standardise(runs: Sequence[Run], starts: Indices) -> tuple[Matrix, Floats, Floats]:
    """Take each run's mean and drift out of the features, and scale them for each person.

    Returns the runs end to end, ``(n_electrodes, n_frames, n_features)`` with 0 for what is
    unknown, and the average of the means and of the scales that were used.
    """
    shape = runs[0].features.shape[1:]
    series = np.empty((shape[0], starts[-1], shape[1]), np.float32)
    mean = np.zeros(shape)
    for run, start, stop in zip(runs, starts, starts[1:], strict=False):
        features = _with_ratio(run.features)
        run_mean = np.nanmean(features, axis=0, dtype=float)
        centred = np.nan_to_num(features - run_mean)
        series[:, start:stop] = without_drift(centred).transpose(1, 0, 2)
        mean += run_mean * (stop - start) / starts[-1]
    scale = np.zeros(shape)
    for person in {run.person for run in runs}:
        own_runs = [number for number, run in enumerate(runs) if run.person == person]
        parts = [series[:, starts[number] : starts[number + 1]] for number in own_runs]
        n_frames = sum(part.shape[1] for part in parts)
        squares = sum(np.square(part).sum(axis=1, dtype=float) for part in parts)
        spread = np.sqrt(squares / n_frames)
        spread[spread == 0] = 1.0
        for part in parts:
            part /= spread[:, None]
        scale += spread * n_frames / starts[-1]
    return series, mean, scale


def _with_ratio(features: Matrix) -> Matrix:
    """Put the log of theta over alpha in theta's column. Alpha is delayed to match theta."""
    logs = logarithm(features[..., -2:])
    lead = delay_frames(RHYTHMS[0]) - delay_frames(RHYTHMS[1])
    features = features.copy()
    features[..., -2] = logs[..., 0] - np.roll(logs[..., 1], lead, axis=0)
    return features
