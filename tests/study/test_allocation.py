import random
from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rtsource.study.allocation import allocate, pack_slots, unpack_slots


@given(st.integers(2, 200), st.integers(1, 20), st.integers(0, 2**32))
def test_the_arms_stay_level_and_share_the_donors_evenly(n_participants, n_donors, seed):
    slots = allocate(n_participants, n_donors, random.Random(seed))
    lead = np.cumsum([1 if slot.sham else -1 for slot in slots])
    assert (len(slots), abs(lead[-1])) == (n_participants, n_participants % 2)
    assert abs(lead).max() <= 3
    uses = Counter(slot.donor for slot in slots if slot.sham)
    assert max(uses.values()) - min(uses[donor] for donor in range(n_donors)) <= 1
    assert unpack_slots(pack_slots(slots)) == slots


def test_no_place_favours_an_arm_and_the_last_arm_does_not_give_the_next():
    arms = np.array([[s.sham for s in allocate(30, 1, random.Random(n))] for n in range(1000)])
    assert abs(arms.mean(axis=0) - 0.5).max() < 0.06
    assert (arms[:, 1:] == arms[:, :-1]).mean(axis=0).min() > 0.1
