"""Who gets which arm."""

import random
import struct
from collections.abc import Sequence
from typing import NamedTuple

ARMS = ("real", "sham")
BLOCK_SIZES = (2, 4, 6)
_SLOT = struct.Struct("<?IQ")  # of one length in both arms, so that a file's size says nothing


class Slot(NamedTuple):
    """One place in the order of enrolment. Both arms have a donor and a seed, and look them up."""

    sham: bool
    donor: int
    seed: int

    @property
    def arm(self) -> str:
        """The arm's name."""
        return ARMS[self.sham]


def allocate(n_participants: int, n_donors: int, rng: random.Random) -> list[Slot]:
    """Draw permuted blocks of random sizes, so that the arms stay level and cannot be foreseen.

    Within each arm the donors are dealt out in turn, so that as few as possible are shared.
    """
    sham: list[bool] = []
    while (n_left := n_participants - len(sham)) > 0:
        size = rng.choice([size for size in BLOCK_SIZES if size <= n_left + n_left % 2])
        sham += rng.sample([False, True] * (size // 2), size)
    donors = rng.sample(range(n_donors), n_donors) or [0]
    return [
        Slot(is_sham, donors[sham[:place].count(is_sham) % len(donors)], rng.getrandbits(64))
        for place, is_sham in enumerate(sham[:n_participants])
    ]


def pack_slots(slots: Sequence[Slot]) -> bytes:
    """Return the allocation as it is encrypted."""
    return b"".join(_SLOT.pack(*slot) for slot in slots)


def unpack_slots(packed: bytes) -> list[Slot]:
    """Undo :func:`pack_slots`."""
    return [Slot(*fields) for fields in _SLOT.iter_unpack(packed)]
