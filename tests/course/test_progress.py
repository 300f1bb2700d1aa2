"""The progress page claims what the evidence shows, and no more."""

from dataclasses import replace

import pytest

from rtsource.core.errors import DataError
from rtsource.course import progress
from rtsource.results.account import Arm
from rtsource.results.person import follow_person, person_of
from tests.results.on_paper import block, regulating

BLOCKS = [
    block("baseline", 10),
    {"repeat": 3, "cycle": [block("feedback", 10), block("rest", 10)]},
]
IMPROVED = "Your results have improved"


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    """Keep each figure as it is, since drawing it is most of the work."""
    figures = []
    monkeypatch.setattr(progress.Page, "figure", lambda _, figure, caption: figures.append(figure))
    return figures


def person(*ratios, arm=None, **keys):
    sessions = {
        number: regulating(ratio, seed=number, blocks=BLOCKS, **keys)
        for number, ratio in enumerate(ratios, 1)
    }
    return follow_person("P1", sessions, arm=arm)


def answer(followed):
    return progress.progress_page(followed).results["answer"]


def test_a_learner_is_told_so_unless_something_else_could_explain_it():
    learner = person(1, 1.2, 1.4, 1.7, 2)
    assert answer(learner).startswith("In 4 of your 5 visits, the signal clearly moved")
    assert IMPROVED in answer(learner)
    confounded = replace(learner, learning=replace(learner.learning, confounds=("muscle",)))
    assert IMPROVED not in answer(confounded)
    assert "something else" in answer(confounded)
    assert "too early" in answer(person_of("P1", learner.visits[1:3]))


def test_one_lucky_visit_is_not_sold_as_a_skill():
    text = answer(person(1, 1, 1.5, 1, 0.7))
    assert "In 1 of your 5 visits" in text
    assert "could still be chance" in text
    assert "In one visit, it moved the other way" in text
    assert IMPROVED not in text


def test_a_design_without_a_test_claims_nothing():
    sessions = {1: regulating(3, blocks=[block("baseline", 10), block("feedback", 30)])}
    assert answer(follow_person("P1", sessions)).startswith("These visits cannot tell")
    with pytest.raises(DataError, match="no progress to show yet"):
        answer(follow_person("P1", {}))


def test_up_is_the_direction_that_is_practised_and_a_sham_is_told(no_drawing):
    page = progress.progress_page(person(0.5, direction="down", arm=Arm("sham", "yoked"))).html()
    (bar,) = no_drawing[0].axes[0].patches
    assert bar.get_height() == pytest.approx(50, abs=1)
    assert "You practise lowering the strength of your brain waves at 8 to" in page
    assert "comparison group" in page
