from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rtsource.study.ledger.allocation import allocate, block_sizes
from rtsource.study.ledger.design import StudyDesign


def design(participants, ratios=(1, 1), **more):
    arms = [
        {"name": f"a{n}", "kind": "yoked" if n else "real", "ratio": r}
        for n, r in enumerate(ratios)
    ]
    return StudyDesign(participants=participants, sessions=1, arms=arms, **more)


@given(st.integers(2, 200), st.integers(1, 20), st.binary(min_size=32, max_size=32))
def test_the_arms_stay_level_and_share_the_donors_evenly(n_participants, n_donors, secret):
    slots = allocate(secret, design(n_participants), n_donors, [{}] * n_participants)
    lead = np.cumsum([1 if slot.arm.kind == "yoked" else -1 for slot in slots])
    assert abs(lead[-1]) == n_participants % 2
    assert abs(lead).max() <= 3
    uses = Counter(slot.donor for slot in slots if slot.arm.kind == "yoked")
    assert max(uses.values()) - min(uses[donor] for donor in range(n_donors)) <= 1


@given(
    st.lists(st.integers(1, 3), min_size=2, max_size=6),
    st.lists(st.sampled_from("xyz"), max_size=150),
    st.binary(min_size=32, max_size=32),
)
def test_each_stratum_keeps_the_ratio_and_nobody_later_changes_an_arm(ratios, levels, secret):
    study = design(6, ratios, strata={"site": ["x", "y", "z"]})
    strata = [{"site": level} for level in levels]
    slots = allocate(secret, study, 0, strata)
    assert allocate(secret, study, 0, strata[:40]) == slots[:40]
    for level in "xyz":
        counts = Counter(slot.arm for slot, x in zip(slots, levels, strict=True) if x == level)
        rounds = [counts[arm] / arm.ratio for arm in study.arms]
        assert np.ptp(rounds) <= max(block_sizes(study)) / sum(ratios)


def arms_of(secret, study, strata):
    return [slot.arm.name for slot in allocate(secret, study, 0, strata)]


@given(st.lists(st.sampled_from("xyz"), max_size=60), st.binary(min_size=32, max_size=32))
def test_a_stratum_gets_the_same_arms_whoever_enrols_in_the_others(levels, secret):
    study = design(6, strata={"site": ["x", "y", "z"]})
    arms = arms_of(secret, study, [{"site": level} for level in levels])
    of_x = [arm for arm, level in zip(arms, levels, strict=True) if level == "x"]
    assert of_x == arms_of(secret, study, [{"site": "x"}] * len(of_x))


def test_one_stratums_list_does_not_give_away_anothers():
    study = design(6, strata={"site": ["x", "y"]})
    secret = bytes(32)
    first = arms_of(secret, study, [{"site": "x"}] * 40)
    second = arms_of(secret, study, [{"site": "y"}] * 40)
    assert first != second


def test_nobody_can_count_on_where_a_block_ends():
    """Blocks of one size would leave the arms level at each multiple of it, in every study."""
    study = design(6, strata={"site": ["x", "y"]})
    drawn = [arms_of(n.to_bytes(32), study, [{"site": "x"}] * 24) for n in range(300)]
    leads = np.cumsum(np.where(np.array(drawn) == "a0", 1, -1), axis=1)
    share_level = (leads == 0).mean(axis=0)
    assert share_level.max() < 0.9
    assert abs(leads).max() == 3  # only a block of six lets one arm lead by three


def test_no_place_favours_an_arm_and_the_last_arm_does_not_give_the_next():
    drawn = (allocate(n.to_bytes(32), design(30), 1, [{}] * 30) for n in range(1000))
    arms = np.array([[slot.arm.kind == "real" for slot in slots] for slots in drawn])
    assert abs(arms.mean(axis=0) - 0.5).max() < 0.06
    assert (arms[:, 1:] == arms[:, :-1]).mean(axis=0).min() > 0.1
