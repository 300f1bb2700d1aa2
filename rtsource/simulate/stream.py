"""The simulated participant as an LSL stream."""

import math
import threading
from collections.abc import Iterator

import numpy as np

from rtsource.core.events import Marker
from rtsource.core.header import Header
from rtsource.core.signal import block_size
from rtsource.lsl.player import Piece, Player
from rtsource.simulate.anatomy import STATES
from rtsource.simulate.participant import Participant

_BLOCKS_A_PIECE = 5
_MICROVOLTS_A_VOLT = 1e6


class SimulatedStream:
    """The outlet ``name``, in microvolts, and a marker outlet that names each new state."""

    def __init__(self, participant: Participant, name: str) -> None:
        self._participant = participant
        signal = participant.signal
        header = Header(
            name=name,
            sfreq=signal.sfreq,
            labels=signal.channels,
            types=("EEG",) * len(signal.channels),
            units=("microvolts",) * len(signal.channels),
            sample_format="float32",
            simulated=True,
        )
        self._block = block_size(signal.sfreq)
        self._player = Player(header, self._block)

    def play(self, duration_s: float | None = None, stop: threading.Event | None = None) -> None:
        """Send in real time, until ``duration_s`` is over or ``stop`` is set."""
        self._player.play(self._pieces(duration_s), stop)

    def _pieces(self, duration_s: float | None) -> Iterator[Piece]:
        signal = self._participant.signal
        n_left = math.inf if duration_s is None else signal.n_samples(duration_s)
        state = -1
        while n_left > 0:
            n_samples = int(min(n_left, _BLOCKS_A_PIECE * self._block))
            activity = self._participant.read_with_truth(n_samples)
            markers = [
                Marker(sample / signal.sfreq, STATES[activity.state[sample]])
                for sample in np.flatnonzero(np.diff(activity.state, prepend=state)).tolist()
            ]
            yield Piece(activity.eeg * _MICROVOLTS_A_VOLT, markers)
            n_left = n_left - n_samples
            state = activity.state[-1]
