"""What a study's design takes and refuses, and how a lab's options become one."""

import pytest
from pydantic import ValidationError

from rtsource.config.load import load_config
from rtsource.core.errors import ConfigError
from rtsource.study.control import control_mistakes
from rtsource.study.ledger.allocation import allocate, block_sizes
from rtsource.study.ledger.design import Arm, ClinicalOutcomes, StudyDesign, list_studies
from rtsource.study.ledger.enrolment import Guess
from rtsource.study.planning import StudyOptions, design_of

REAL = {"name": "real", "kind": "real"}
DESIGN = {"participants": 10, "sessions": 1, "arms": [REAL]}


def names(count):
    return [f"n{number}" for number in range(count)]


def accepts(table, **keys):
    try:
        table(**keys)
    except ValidationError:
        return False
    return True


def design(**options):
    return design_of(StudyOptions(**{"participants": 12, "sessions": 1} | options))


@pytest.mark.parametrize(
    ("table", "others", "make", "lowest", "highest"),
    [
        (StudyDesign, DESIGN, lambda n: {"participants": n}, 1, 10_000),
        (StudyDesign, DESIGN, lambda n: {"sessions": n}, 1, 1000),
        (StudyDesign, DESIGN, lambda n: {"arms": [REAL | {"name": x} for x in names(n)]}, 1, 6),
        (StudyDesign, DESIGN, lambda n: {"strata": {"site": names(n)}}, 2, 50),
        (StudyDesign, DESIGN, lambda n: {"strata": dict.fromkeys(names(n), names(2))}, None, 5),
        (StudyDesign, DESIGN, lambda n: {"primary": "x" * n}, 1, 100),
        (ClinicalOutcomes, {}, lambda n: {"outcomes": dict.fromkeys(names(n), "lower")}, None, 50),
        (ClinicalOutcomes, {}, lambda n: {"follow_ups": names(n)}, None, 10),
        (Arm, REAL, lambda n: {"ratio": n}, 1, 10),
        (Guess, {"arm": "real"}, lambda n: {"confidence": n}, 0, 100),
        (Guess, {"arm": "real"}, lambda n: {"strategies": "x" * n}, None, 5000),
    ],
)
def test_a_size_is_taken_up_to_its_limits(table, others, make, lowest, highest):
    assert accepts(table, **others | make(highest))
    assert not accepts(table, **others | make(highest + 1))
    if lowest is not None:
        assert accepts(table, **others | make(lowest))
        assert not accepts(table, **others | make(lowest - 1))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"arms": [REAL, REAL | {"name": "Real"}]}, "repeated"),
        ({"strata": {"site": ["a", "A"]}}, "repeated"),
        ({"follow_ups": ["After"]}, "repeated"),
        ({"follow_ups": ["6"]}, "6 months"),
        ({"outcomes": {"Arm": "lower"}}, "taken"),
        ({"arms": [REAL | {"feature": "2"}]}, "reads no feature"),
        ({"participants": 1, "arms": [REAL, REAL | {"name": "b"}]}, "2 arms need as many"),
    ],
)
def test_a_design_that_could_be_misread_is_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        StudyDesign(**DESIGN | keys)


def test_by_default_a_study_is_blinded_yoked_real_and_takes_only_validated_models():
    usual = design()
    assert [(arm.name, arm.kind, arm.ratio) for arm in usual.arms] == [
        ("real", "real", 1),
        ("sham", "yoked", 1),
    ]
    for each in (usual, StudyDesign(**DESIGN)):
        assert not each.open_label
        assert not each.allow_unvalidated
    assert Arm(**REAL).ratio == 1
    assert design(simulated=True, seed=0).allow_unvalidated
    assert design(arm={"all": "real"}).open_label


def test_arms_are_described_and_the_yoked_are_counted_by_their_share():
    three = design(arm={"a": "real", "b": "yoked", "c": "control: beta"}, ratio={"a": 3, "b": 2})
    assert [arm.description for arm in three.arms] == [
        "real feedback",
        "a yoked sham",
        "a control sham that trains beta",
    ]
    assert (three.n_yoked, three.controls) == (4, ("beta",))
    assert design(participants=2, ratio={"real": 9}).n_yoked == 1
    assert design(sham="control", control="beta").n_yoked == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": -1}, "from 0 up"),
        ({"arm": {"a": "real"}, "sham": "yoked"}, "names every arm"),
        ({"arm": {"a": "real"}, "control": "beta"}, "names every arm"),
        ({"sham": "control"}, "go together"),
        ({"control": "beta"}, "go together"),
        ({"ratio": {"fake": 2}}, "no arm fake"),
        ({"arm": {"a": "control"}}, "The arm a is"),
        ({"arm": {"a": "placebo"}}, "The arm a is"),
        ({"outcome": {"HADS": "lower"}, "primary": "HAD"}, "Did you mean 'HADS'"),
        ({"primary": "arm"}, "no outcome 'arm'"),
    ],
)
def test_options_that_do_not_fit_together_are_refused(options, message):
    with pytest.raises(ConfigError, match=message):
        design(**options)


def test_a_stratum_is_spelt_as_in_the_design_and_must_be_given_in_full():
    stratified = design(stratum={"Site": ["North", "South"]})
    assert stratified.stratum_of({"site": "SOUTH"}) == {"Site": "South"}
    with pytest.raises(ConfigError, match="stratified by Site"):
        stratified.stratum_of({})
    with pytest.raises(ConfigError, match="no stratum age"):
        stratified.stratum_of({"site": "north", "age": "old"})


def test_blocks_are_of_up_to_three_rounds_of_two_arms_and_two_of_more():
    assert block_sizes(design()) == (2, 4, 6)
    assert block_sizes(design(ratio={"real": 2})) == (3, 6)


@pytest.mark.parametrize(
    ("options", "strata", "arms", "donors", "seed"),
    [
        ({}, [{}] * 12, "rsrsrrsssrsr", "112201012200", 6645945712496165827),
        (
            {"stratum": {"a": ["x", "y"]}},
            [{"b": "z", "a": x} for x in "xyxxxyyxxyyx"],
            "rrrssssrsrrs",
            "120120112200",
            6645945712496165827,
        ),
    ],
)
def test_a_running_study_keeps_the_allocation_that_version_0_2_drew(
    options, strata, arms, donors, seed
):
    slots = allocate(bytes(range(32)), design(**options), 3, strata)
    assert "".join(slot.arm.name[0] for slot in slots) == arms
    assert "".join(str(slot.donor) for slot in slots) == donors
    assert slots[1].seed == seed
    assert {slot.donor for slot in allocate(b"k", design(), 0, [{}] * 4)} == {0}


def test_only_folders_with_a_record_are_studies(tmp_path):
    (tmp_path / "other").mkdir()
    (tmp_path / "trial").mkdir()
    (tmp_path / "trial" / "study.json").touch()
    assert list_studies(tmp_path) == [tmp_path / "trial"]
    assert list_studies(tmp_path / "absent") == []


FEEDBACK = {"kind": "feedback", "duration_s": 9}


@pytest.mark.parametrize(
    ("feedback", "block", "control", "mistake"),
    [
        ({}, {}, "theta", None),
        ({"threshold": {"kind": "share", "percent": 30}}, {}, "theta", None),
        ({}, {}, "2 * alpha", "the trained feature itself"),
        ({"range": [1, 2]}, {}, "theta", "feedback.scale"),
        ({"crossover": 0}, {}, "theta", "feedback.scale"),
        ({"threshold": 3}, {}, "theta", "feedback.threshold"),
        ({}, {"threshold": 3}, "theta", "feedback.threshold"),
        ({"chimes": [{"feature": "alpha", "threshold": 1}]}, {}, "theta", "would stay real"),
        ({}, {"feature": "alpha"}, "theta", "would stay real"),
    ],
)
def test_whatever_would_set_a_control_arm_apart_is_a_mistake(feedback, block, control, mistake):
    config = load_config(
        {"feedback": {"feature": "alpha"} | feedback, "blocks": [FEEDBACK | block]}
    )
    found = list(control_mistakes(config, control))
    assert [mistake in text for text in found] == ([True] if mistake else [])
