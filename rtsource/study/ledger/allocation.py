"""Who gets which arm: permuted blocks within each stratum, drawn from one secret."""

import hashlib
import itertools
import json
import struct
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from rtsource.study.ledger.design import Arm, StudyDesign

SECRET_BYTES = 32
_SLOT_1 = struct.Struct("<?IQ")  # format version 1 stored the planned places themselves


class Slot(NamedTuple):
    """One person's arm. Every arm has a donor and a seed, and looks them up."""

    arm: Arm
    donor: int
    seed: int


def block_sizes(design: StudyDesign) -> tuple[int, ...]:
    """Return the sizes among which each block's is drawn, so that no arm can be foreseen."""
    least = sum(arm.ratio for arm in design.arms)
    if least <= 2:
        return (least, 2 * least, 3 * least)
    return (least, 2 * least)


def allocate(
    secret: bytes,
    design: StudyDesign,
    n_donors: int,
    strata: Sequence[Mapping[str, str]],
    stored: bytes = b"",
) -> list[Slot]:
    """Return the slots of people of these strata, in their order. A later one changes no earlier.

    Within each kind of arm the donors are dealt out in turn, so that as few as possible are shared.
    ``stored`` has the slots that format version 1 drew in advance.
    """
    slots = [
        Slot(arm=design.arms[is_sham], donor=donor, seed=seed)
        for is_sham, donor, seed in _SLOT_1.iter_unpack(stored)
    ]
    donors = sorted(range(n_donors), key=lambda donor: _draw(secret, "donor", donor)) or [0]
    # Nobody knows how many people each stratum will get, so its blocks cannot end with them.
    n_planned = 0 if design.strata or stored else design.participants
    lists: dict[str, Iterator[Arm]] = {}
    dealt: Counter[str] = Counter()
    for place in range(len(slots), len(strata)):
        stratum = json.dumps(strata[place], sort_keys=True)
        if stratum not in lists:
            lists[stratum] = _arms(secret, design, stratum, n_planned)
        arm = next(lists[stratum])
        donor = donors[dealt[arm.kind] % len(donors)]
        slots.append(Slot(arm=arm, donor=donor, seed=_draw(secret, "seed", place)))
        dealt[arm.kind] += 1
    return slots[: len(strata)]


def _arms(secret: bytes, design: StudyDesign, stratum: str, n_planned: int) -> Iterator[Arm]:
    """Yield a stratum's list. Its blocks end with the planned number, where they can."""
    sizes = block_sizes(design)
    once = [arm for arm in design.arms for _ in range(arm.ratio)]
    for block in itertools.count():
        fitting = [size for size in sizes if n_planned <= 0 or size < n_planned + len(once)]
        size = fitting[_draw(secret, stratum, block) % len(fitting)]
        order = sorted(range(size), key=lambda place: _draw(secret, stratum, block, place))
        yield from (once[place % len(once)] for place in order)
        n_planned -= size


def _draw(secret: bytes, *purpose: object) -> int:
    """A keyed hash gives the same numbers under every version of Python, and none to a guesser."""
    text = json.dumps(purpose).encode()
    return int.from_bytes(hashlib.blake2b(text, key=secret, digest_size=8).digest())
