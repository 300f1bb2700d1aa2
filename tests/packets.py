"""A wireless link that drops, repeats and bunches the packets of each kind of counter."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Kind:
    """``cycle`` has the count and the number of samples of each packet in one round."""

    device: str
    sfreq: float
    cycle: tuple[tuple[int, int], ...]
    spreads_stamps: bool = False


def _cycle(counts, size):
    return tuple((count, size) for count in counts)


KINDS = {
    "cyton": Kind("cyton", 250, _cycle(range(256), 1)),
    "daisy": Kind("cyton_daisy", 125, _cycle(range(0, 256, 2), 1)),
    "ganglion": Kind("ganglion", 200, _cycle(range(100, 200), 2)),
    "ganglion with motion": Kind("ganglion", 200, _cycle(range(100), 2)),
    "old ganglion": Kind("ganglion", 200, ((0, 1), *_cycle(range(101, 201), 2))),
    # These two begin near the top, so that a short run wraps.
    "muse": Kind("muse_2", 256, _cycle(np.arange(65_500, 65_500 + 2**16) % 2**16, 12), True),
    "explore": Kind("explore_8_chan", 250, _cycle(np.arange(230, 230 + 256) % 256, 16), True),
    "unicorn": Kind("unicorn", 250, _cycle(range(1, 20_000), 1)),
}


@dataclass(frozen=True)
class Received:
    """What arrived, and the truth: the EEG less its copies, and the samples that follow a loss."""

    counts: np.ndarray
    stamps: np.ndarray
    eeg: np.ndarray
    true_eeg: np.ndarray
    gaps: list[int]


def send(kind, seed, seconds=6.0, loss=0.03, repeats=0.02, bursts=0.01, n_channels=4):
    """Each rate is the chance for a packet. A loss takes up to 0.1 s, and a stall up to 0.3 s."""
    rng = np.random.default_rng(seed)
    counts, stamps, eeg, true_eeg, gaps = [], [], [], [], []
    now = 1.7e9
    last_arrival = now
    stalled_until = now
    lost_until = now
    is_after_loss = False
    sent = []
    number = 0
    while now < 1.7e9 + seconds:
        count, size = kind.cycle[number % len(kind.cycle)]
        number += 1
        now += size / kind.sfreq
        if number > 3 and rng.random() < loss:
            lost_until = now + rng.choice([0, 0, rng.uniform(0, 0.1)])
        if number > 3 and now <= lost_until:
            is_after_loss = True
            continue
        if rng.random() < bursts and now > stalled_until:
            stalled_until = now + rng.uniform(0.05, 0.3)
        if is_after_loss:
            gaps.append(len(true_eeg))
            is_after_loss = False
        packet = count, rng.normal(0, 15, (size, n_channels)).round(2)
        true_eeg.extend(packet[1])
        sent.append(packet)
        copies = sent[-rng.integers(1, 4) :] if rng.random() < repeats else []
        for count, rows in [packet, *copies]:
            arrival = max(now + rng.uniform(0, 0.002), stalled_until, last_arrival + 1e-5)
            first = last_arrival if kind.spreads_stamps else arrival
            stamps.extend(np.linspace(first, arrival, len(rows) + 1)[1:])
            counts.extend([count] * len(rows))
            eeg.extend(rows)
            last_arrival = arrival
    return Received(
        counts=np.array(counts, float),
        stamps=np.array(stamps),
        eeg=np.array(eeg),
        true_eeg=np.array(true_eeg),
        gaps=gaps,
    )
