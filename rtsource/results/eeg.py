"""A session's raw EEG, as its features saw it."""

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats
from rtsource.head.electrodes import Positions, standard_positions
from rtsource.results.trace import Trace, channel_faults
from rtsource.store.reader import RecordedSession


class SessionEeg:
    """Reads the EEG channels in volts, and knows which of them were good at each moment.

    Attributes
    ----------
    row_ends
        For each update, the place in the recording at which it was made.
    """

    def __init__(self, session: RecordedSession, trace: Trace) -> None:
        channel_map = session.record.channel_map
        self.channels = channel_map.eeg_channels
        self.sfreq = session.sfreq
        self.n_samples = session.n_samples
        self.breaks = session.breaks
        self.positions: Positions = standard_positions()
        if session.record.positions:
            self.positions = {name: np.array(at) for name, at in session.record.positions.items()}
        self.row_ends = trace.columns["sample"].astype(int)
        if session.n_unbroken < session.n_samples:
            self.row_ends = np.array([session.position(end) for end in self.row_ends.tolist()])

        self._session = session
        self._columns = [channel_map.names.index(name) for name in self.channels]
        self._to_volts = np.take(channel_map.to_volts, self._columns).astype(np.float32)
        self._faults = channel_faults(session)
        reference = trace.protocol.clean.reference
        needs_average = reference == "auto" and channel_map.needs_reference
        self._is_averaged = (reference == "average" or needs_average) and len(self.channels) > 1

    def read(self, start: int, stop: int) -> Floats:
        """Return ``(n_samples, n_channels)`` volts, against the reference that the session used."""
        rows = self._session.read(start, stop)
        with np.errstate(over="ignore", invalid="ignore"):
            volts: np.ndarray = rows.astype(np.float32, copy=False).take(self._columns, axis=1)
            volts *= self._to_volts
            if self._is_averaged:
                (good,) = self.is_good(np.array([start]), stop - start)
                good &= np.isfinite(volts).all(axis=0)
                if good.any():
                    volts -= volts[:, good].mean(axis=1, keepdims=True)
        return volts

    def is_good(self, starts: NDArray[np.int_], length: int) -> NDArray[np.bool_]:
        """Return ``(n_epochs, n_channels)``: whether a channel had no fault within an epoch."""
        good = np.ones((len(starts), len(self.channels)), bool)
        for column, name in enumerate(self.channels):
            for fault in self._faults.get(name, ()):
                good[(starts < fault.stop) & (starts + length > fault.start), column] = False
        return good

    def fault_edges(self) -> set[int]:
        """Return the samples at which any channel went bad or recovered."""
        faults = [fault for own in self._faults.values() for fault in own]
        return {edge for fault in faults for edge in (fault.start, fault.stop)}

    def columns_of(self, electrodes: tuple[str, ...]) -> list[int]:
        """Return the columns of these electrodes, or all if none of them is EEG.

        A pair such as ``C3-M2`` gives both of its electrodes.
        """
        names = {part for name in electrodes for part in (name, *name.split("-"))}
        columns = [column for column, name in enumerate(self.channels) if name in names]
        return columns or list(range(len(self.channels)))

    def forward_m(self) -> Floats:
        """Return how far forward on the head each channel lies; NaN if it has no position."""
        nowhere = np.full(3, np.nan)
        return np.array([self.positions.get(name, nowhere)[1] for name in self.channels])
