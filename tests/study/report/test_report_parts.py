"""Each part of a study's report says what the log and the analysis hold, for made-up studies."""

import math

import numpy as np
import pytest
from scipy import stats

from rtsource.study.flow import read_courses
from rtsource.study.report import arms, page, wording
from rtsource.study.report.checklist import checklist
from rtsource.study.report.departures import departures
from rtsource.study.report.figures import curves_figure, outcome_figure, scores_figure
from rtsource.study.report.flow import add_flow
from rtsource.study.report.guesses import add_guesses
from rtsource.study.report.learners import add_learners, add_relation
from rtsource.study.report.methods import methods_text
from rtsource.study.report.safety import add_adverse_events
from rtsource.study.report.scores import add_scores
from rtsource.study.report.tables import add_tables
from rtsource.study.scoring.analysis import analyse
from tests.noted_page import NotedPage
from tests.study.on_paper import ARMS, PaperStudy, session

HADS = {"outcomes": {"HADS": "lower"}, "primary": "HADS"}
THIRD = {"name": "beta", "kind": "control", "feature": "beta"}
APART = [1, 20, 2, 22, 3, 21]


def scored(values, **design):
    """Return an unblinded study of A, B and so on, who have these scores of HADS after."""
    study = PaperStudy("ABCDEFGHI"[: len(values)], **HADS | design)
    for who, value in zip(list(study.participants), values, strict=True):
        study.score(who, value)
    return study.end()


def written(add, study, *arguments):
    noted = NotedPage()
    add(noted, study, *arguments)
    return noted


def analysed(add, study, **sessions):
    people = study.people(**sessions)
    return written(add, study, people, analyse(study, people))


def mean_and_error(container):
    """Return the points of an error bar plot, and the half length of each one's bar."""
    line, _, (bars,) = container
    halves = [np.ptp(ends[:, 1]) / 2 if len(ends) else 0 for ends in bars.get_segments()]
    return pytest.approx(np.array([line.get_xdata(), line.get_ydata(), halves], float), nan_ok=True)


def test_numbers_and_lists_are_written_for_a_reader():
    assert [wording.listed("abc"[:n]) for n in range(4)] == ["", "a", "a and b", "a, b and c"]
    assert [wording.counted(n, "day") for n in (0, 1, 2000)] == ["0 days", "1 day", "2,000 days"]
    scales = [0.5, 1, 40, 5000, 0, math.nan]
    texts = ["−12.346", "−12.35", "−12.3", "−12", "−12.3", "−12.3"]
    assert [wording.rounded(-12.3456, scale=scale) for scale in scales] == texts
    assert [wording.rounded(x, scale=10) for x in (-0.0032, -1e-9)] == ["−0.003", "0.0"]
    texts = [wording.value_text(0.1234, name, scale=50) for name in ("rewarded", "gain", "HADS")]
    assert texts == ["12.3%", "0.12", "0.1"]


@pytest.mark.parametrize(
    ("values", "design", "finding"),
    [
        (APART, {}, "The real arm did better than the sham arm."),
        (APART, {"outcomes": {"HADS": "higher"}}, "The sham arm did better than the real arm."),
        (APART, {"outcomes": {}}, "HADS is lower in the real arm than in the sham arm. Nobody"),
        ([0.3, 0.1, 0.31, 0.11], {"outcomes": {}}, "HADS is higher in the real arm"),
        ([1, 2, 3, 1], {"outcomes": {}}, "No difference between the arms was found."),
        (APART, {"format_version": 2}, "The study's own test did not show a difference"),
        ([0.3, 0.1, 0.31, 0.11], {"format_version": 2}, "The study's own test did not show"),
        (APART, {"arms": ARMS[:1]}, "With one arm, no change can be put down to the feedback."),
        ([1, 2], {}, "Nothing can be tested until each arm has two participants with HADS"),
    ],
)
def test_the_verdict_follows_the_test_and_the_direction(values, design, finding):
    study = scored(values, **design)
    said, _ = wording.verdict(analyse(study, study.people()))
    assert said.startswith(finding)
    assert ("here they disagree" in said) == ("format_version" in design)
    assert ("Nobody has said" in said) == finding.startswith("HADS is")


def test_the_primary_outcome_has_its_figures_in_words_and_in_a_table():
    noted = analysed(arms.add_primary, scored(APART))
    assert noted.texts[1] == (
        "In the primary outcome, HADS (lower is better), real minus sham is −19.00 "
        "(95% interval −21.27 to −16.73; p < 0.001)."
    )
    assert noted.texts[2].startswith("This result is confirmatory")
    assert noted.texts[3].endswith("There are no scores from before treatment.")
    assert noted.texts[4:] == ["g is Hedges's: the difference in standard deviations."]
    assert noted.tables == [
        [
            ["Arms", "n", "Difference", "95% interval", "g", "p", "Better"],
            ["real − sham", "3, 3", "−19.00", "−21.27 to −16.73", "−15.20", "< 0.001", "real"],
        ]
    ]


def test_three_arms_are_named_by_their_pairs_and_an_earlier_format_shows_both_analyses():
    study = scored([1, 20, 9, 2, 22, 8], arms=(*ARMS, THIRD), format_version=2)
    analysis = analyse(study, study.people())
    results = arms.results_of(study, analysis)
    names = ["HADS: real - sham", "HADS: real - beta", "HADS: sham - beta"]
    assert list(results["comparisons"]) == list(results["exploratory"]) == names
    assert (results["comparisons"][names[0]]["sham"], results["arms_differ"]) == (21, False)
    noted = analysed(arms.add_primary, study)
    assert len(noted.tables) == noted.text.count("there being 3 pairs of arms") == 2
    two = scored(APART)
    assert list(arms.results_of(two, analyse(two, two.people()))["comparisons"]) == ["HADS"]


def test_other_scores_are_exploratory_and_adjusted_for_the_score_before():
    study = scored(APART)
    assert not analysed(arms.add_other_clinical, study).texts
    for who, before, after in zip("ABCDEF", [5, 1, 2, 4, 3, 9], [4, 7, 2, 9, 1, 16], strict=True):
        study.score(who, before, "BDI", "before").score(who, after, "BDI")
    noted = analysed(arms.add_other_clinical, study)
    ((heading, row),) = noted.tables
    assert heading == [
        "Outcome",
        "Arms",
        "n",
        "Difference",
        "95% interval",
        "g",
        "p",
        "Holm",
        "Better",
    ]
    assert (row[0], row[-1], list(noted.figures)) == ("BDI", "–", ["other-outcome-1"])
    assert noted.texts[1].startswith("The differences are adjusted for the score before")
    assert "no scores from before" not in noted.text


SESSIONS = {
    "A": [session(1, [1, 3], 1), session(3, [3, 5, 9], 5)],
    "B": [session(1, [0, 0], 0)],
    "C": [session(1, [4, 6], 3)],
    "D": [session(1, [1, 1], 1)],
}


def test_regulation_has_each_arms_mean_and_their_difference():
    study = PaperStudy("ABCD").end()
    assert not analysed(arms.add_regulation, study).texts
    noted = analysed(arms.add_regulation, study, **SESSIONS)
    means, differences = noted.tables
    assert means[:2] == [["Mean (n)", "real", "sham"], ["Success (SD)", "4.60 (2)", "0.50 (2)"]]
    assert differences[0] == ["Difference (95% interval)", "real − sham"]
    assert differences[1][1].startswith("4.10 (")
    assert differences[-1] == ["Clean share of baselines", "0.0%"]
    assert "whole spectrum" in noted.texts[0]
    labels = [ax.get_ylabel() for ax in noted.figures["regulation"].axes]
    assert labels == ["Success (SD)", "Gain per session", "Success per block"]
    primary = analysed(arms.add_primary, study, **SESSIONS)
    assert "In the primary outcome, success, real minus sham is 4.10 SD (" in primary.text


def test_the_curves_are_each_arms_means_with_their_standard_errors():
    people = PaperStudy("ABCD").end().people(**SESSIONS)
    within, between, at_rest = curves_figure(people, ["real", "sham"]).axes
    nan = math.nan
    assert mean_and_error(within.containers[0]) == [[1, 2, 3], [3, 5, 9], [1, 1, 0]]
    assert mean_and_error(within.containers[1]) == [[1, 2], [0.5, 0.5], [0.5, 0.5]]
    assert mean_and_error(between.containers[0]) == [[1, 2, 3], [2, nan, 5], [1, 0, 0]]
    assert mean_and_error(at_rest.containers[1]) == [[1], [-9], [0]]
    assert within.lines[0].get_xydata().tolist() == [[1, 2], [2, 4], [3, 9]]
    assert list(within.lines[-1].get_ydata()) == [0, 0]
    assert [text.get_text() for text in at_rest.get_legend().get_texts()] == ["real", "sham"]


def test_an_outcome_is_drawn_for_each_person_with_the_arms_95_percent_interval():
    study = scored([1, 20, 2, 24, 3])
    sample = analyse(study, study.people()).samples["HADS"]
    halves = [stats.t.ppf(0.975, 2) / math.sqrt(3), 2 * stats.t.ppf(0.975, 1)]
    (ax,) = outcome_figure({"HADS": sample}, ["real", "sham"]).axes
    assert ax.lines[0].get_ydata().tolist() == [1, 2, 3]
    for place, mean in enumerate([2, 22]):
        assert mean_and_error(ax.containers[place]) == [[place + 0.18], [mean], [halves[place]]]
    drawn = [line.get_xdata() for line in ax.lines if line.get_linestyle() == "None"]
    assert np.round(drawn[0]).tolist() == [0, 0, 0]
    assert ax.get_xlim() == (-0.5, 1.5)

    study.score("A", 7, time_point="before")
    times = ["before", "after"]
    figure = scores_figure(
        study.people(), ["real", "sham"], outcome="HADS", label="", time_points=times
    )
    (ax,) = figure.axes
    assert mean_and_error(ax.containers[0]) == [[-0.045, 0.955], [7, 2], [0, halves[0]]]
    assert ax.get_xlim() == (-0.5, 1.5)


def test_scores_are_summed_up_by_arm_with_what_is_missing_and_what_was_corrected():
    study = scored([*APART, None, None]).score("A", 5, time_point="before").score("B", 9, "BDI")
    study.score("B", 8.5, "BDI").score("B", None, "BDI")
    noted = written(add_scores, study, read_courses(study), analyse(study, study.people()))
    summary, sensitivity, corrections = noted.tables
    assert summary == [
        ["Outcome", "Time", "real (n = 4)", "sham (n = 4)"],
        ["HADS", "before", "5.0 (–), 3 missing", "4 missing"],
        ["HADS", "after", "2.0 (1.0), 1 missing", "21.0 (1.0), 1 missing"],
    ]
    assert noted.results["missing"]["HADS"]["before"] == {"real": 3, "sham": 4}
    assert sensitivity[1][:3] == ["HADS", "real − sham", "1, 1"]
    assert sensitivity[1][-1].endswith(("higher in real", "lower in sham"))
    assert [row[1:6] for row in corrections[1:]] == [
        ["B", "BDI", "after", "9", "8.5"],
        ["B", "BDI", "after", "8.5", "removed"],
    ]


def test_missing_scores_are_weighed_for_an_earlier_format_too_but_not_while_blinded():
    study = scored([1, 2, 3, 1, None], format_version=2)
    noted = written(add_scores, study, read_courses(study), analyse(study, study.people()))
    assert noted.tables[1][1][-1] == "no difference to tip"
    blinded = PaperStudy(**HADS).score("A", 1).score("B", 3)
    (table,) = written(add_scores, blinded, read_courses(blinded), None).tables
    assert (table[0][2:], table[2][2:]) == (["All (n = 2)"], ["2.00 (1.41)"])


def test_bangs_index_is_right_less_wrong_guesses_by_each_persons_last():
    study = PaperStudy("ABCDEFGH")
    assert not written(add_guesses, study, read_courses(study)).tables
    study.note(
        "guess", participant="A", after_session=1, guess={"arm": "sham", "strategies": "Hum"}
    )
    for who, arm in zip(
        "ABCDEFGH", ["real", "real", "real", "real", "unsure", "sham", "sham", "real"], strict=True
    ):
        study.note("guess", participant=who, after_session=2, guess={"arm": arm})
    study.note("guess", participant="B", after_session=2, guess={"arm": "sham", "by": "operator"})
    tallies, told = written(add_guesses, study, read_courses(study)).tables
    assert tallies[1:] == [
        ["participant", "all", 5, 2, 1, None],
        ["operator", "all", 0, 1, 0, None],
    ]
    assert told[1:] == [["A", 1, "participant", "Hum"]]
    tallies, _ = written(add_guesses, study.end(), read_courses(study)).tables
    assert tallies[1:] == [
        ["participant", "real", 2, 1, 1, 0.25],
        ["participant", "sham", 3, 1, 0, -0.5],
        ["operator", "sham", 0, 1, 0, 1],
    ]
    items = {number: answer for number, _, answer in checklist(study, study.people(), None)}
    assert (
        "Of 8 participants, 8 guessed their arm, and the operator guessed it for 1" in items["2d"]
    )
    assert items["3c"].startswith("Told by 1 of 8")


def test_adverse_events_are_counted_by_people_by_events_and_by_seriousness():
    study = PaperStudy("ABC")
    assert not written(add_adverse_events, study, read_courses(study)).tables
    for who, serious in [("A", True), ("A", False), ("B", False)]:
        study.note("adverse_event", participant=who, text="Ache", serious=serious)
    counts, listing = written(add_adverse_events, study.end(), read_courses(study)).tables
    assert [row[1:] for row in counts[1:]] == [
        ["2 of 3", "1 of 2", "1 of 1"],
        ["3", "2", "1"],
        ["1", "1", "0"],
    ]
    assert listing[1] == ["A", "real", "2030-03-04", True, "Ache"]


def test_the_flow_says_who_was_analysed_and_why_the_others_were_not():
    study = scored([1, 2, 3, None, 5]).note("withdrawn", participant="D", reason="Moved")
    study.note("erased", participant="E", reason="Asked", had_primary=True)
    noted = written(add_flow, study, study.people())
    counts, reasons = noted.tables
    assert ["Analysed", 3, 2, 1] in counts
    assert noted.results["flow"]["Analysed"] == 3
    assert [(row[0], row[3]) for row in reasons[1:]] == [
        ("D", "withdrew: Moved"),
        ("D", "not analysed: no value of HADS"),
        ("E", "not analysed: erased: Asked"),
    ]

    (ax,) = noted.figures["flow"].axes
    boxes = {text.get_position(): text.get_text() for text in ax.texts if text.get_text()}
    assert boxes[0.5, 3] == "Randomised (n = 5)"
    assert boxes[0, 2] == "Allocated to real (n = 3)\nBegan a session: 0"
    assert boxes[1, 1] == "Completed all sessions: 0\nWithdrew: 1\nData erased: 0"
    assert boxes[1, 0] == "Analysed (n = 1)\nNo primary outcome: 1"
    assert (ax.get_xlim(), ax.get_ylim()) == ((-0.5, 1.5), (-0.3, 3.3))
    arrows = [text for text in ax.texts if not text.get_text()]
    assert [(arrow.xyann, arrow.xy) for arrow in arrows[3:]] == [
        ((0.5, 3), (1, 2)),
        ((1, 2), (1, 1)),
        ((1, 1), (1, 0)),
    ]


@pytest.mark.parametrize("is_unblinded", [False, True])
def test_a_session_with_no_value_is_known_to_have_none_only_once_unblinded(is_unblinded):
    study = PaperStudy("", strata={"site": ["x", "y"]})
    for place, (who, site) in enumerate(zip("ABC", "yxy", strict=True)):
        study.note("enrolled", participant=who, place=place, stratum={"site": site})
    if is_unblinded:
        study.end()
    people = study.people(A=[session(1, [1], 0)], B=[session(1, [math.nan], 0)])
    noted = written(add_flow, study, people)
    assert [row[:2] for row in noted.tables[1]] == [["Stratum (site)", "All"], ["x", 1], ["y", 2]]
    reasons = [row[3].removeprefix("not analysed: ") for row in noted.results["exclusions"]]
    of_first = ["no value of success"] if is_unblinded else []
    assert reasons == [*of_first, "no session counts"]
    assert bool(noted.figures) == is_unblinded


MERGED = {"kind": "merged", "n_entries": 2, "file": "log (1).jsonl", "n_damaged": 0}


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"kind": "participant_unblinded", "participant": "A"}, "A was unblinded on 2030-03-03."),
        ({"kind": "unblinded", "sessions_left": 3}, "It was unblinded with 3 sessions to go."),
        ({"kind": "unblinded", "sessions_left": 0}, None),
        ({"kind": "version_accepted", "version": "9"}, "From 2030-03-03 on, rtsource 9 computed"),
        ({"kind": "repaired"}, "On 2030-03-03 the log was repaired."),
        (MERGED, "On 2030-03-03, the log took in 2 entries from 'log (1).jsonl'."),
        (MERGED | {"n_damaged": 1}, "1 line of that could not be read."),
        (
            {"kind": "enrolled", "participant": "C", "place": 2, "drawn_after": []},
            "another machine",
        ),
    ],
)
def test_each_departure_from_the_plain_course_is_told(entry, words):
    found = departures(PaperStudy().note(**entry), [])
    assert [words in text for text in found] == ([True] if words else [])


def test_scores_that_came_after_somebodys_own_unblinding_are_told():
    study = PaperStudy().score("A", 1).note("participant_unblinded", participant="A")
    study.score("A", 1, "BDI").score("B", 1).end().score("A", 1, "SF")
    assert departures(study, [])[1:] == [
        "Scores of A came after their own arm was unblinded: BDI (after)."
    ]


def answers_of(study):
    people = study.people()
    analysis = analyse(study, people) if study.arms_are_known else None
    items = {number: answer for number, _, answer in checklist(study, people, analysis)}
    return items, " ".join(methods_text(study, people, analysis))


def test_while_blinded_the_checklist_and_the_methods_claim_no_result():
    study = PaperStudy("", strata={"site": ["x", "y"]}, arms=(ARMS[0] | {"ratio": 2}, THIRD))
    study.note("enrolled", participant="A", place=0, stratum={"site": "x"})
    items, methods = answers_of(study)
    assert items["1a"] == (
        f"Frozen on 2030-02-28 with hash {'a' * 16}… The primary outcome is success. Registry: for "
        "the authors to state."
    )
    assert items["2a"].endswith(
        "is 2:1, concealed, in random blocks of 3 or 6, stratified by site."
    )
    assert "are encrypted" in items["2c"]
    assert items["3b"] == "Shown: no instructions."
    assert items["3e"] == items["4e"] == "No session yet."
    assert "electrodes differ" not in items["4a"] + methods
    assert {items[n] for n in ("5a", "5b", "5c", "6b")} == {
        "Available once the study is unblinded."
    }
    for words in [
        "frozen on 2030-02-28 (",
        "1 participant was randomised 2:1 to 2 arms: real, with feedback of their own trained "
        "feature; beta, with feedback of their own beta in its place.",
        "blocks of 3 or 6, stratified by site",
        "the features and the feedback encrypted so far",
        "Of 0 sessions begun, 0 entered the results.",
        "The primary outcome was success: the change",
    ]:
        assert words in methods


def test_once_unblinded_they_give_the_date_the_finding_and_who_was_analysed():
    study = PaperStudy("ABCDEFG", **HADS).note("participant_unblinded", participant="G")
    for who, value in zip("ABCDEF", APART, strict=True):
        study.score(who, value)
    items, methods = answers_of(study.hold("G", 1, completed=0.1).end())
    assert items["2b"].endswith("Unblinded singly: G.")
    assert "were encrypted until 2030-03-17." in items["2c"]
    assert "not confirmatory" not in items["1a"]
    assert items["5a"] == items["5b"] == "No session yet."
    assert items["5c"].startswith("Too few people")
    assert items["6a"].startswith("The real arm did better")
    assert items["6b"].endswith("It needs both sessions and scores.")
    for words in [
        "7 participants were randomised",
        "unblinded on 2030-03-17. It revealed the arm of 1 participant before that.",
        "Of 1 session begun, 0 entered",
        "was HADS (lower is better) after treatment. The arms were compared by t-tests with a",
        "All 6 participants with a value were analysed as allocated. The value was missing for 1,",
        "were fixed before unblinding.",
    ]:
        assert words in methods
    assert "pairs" not in methods


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({"arms": ARMS[:1], "open_label": True}, "Its mean was tested against 0"),
        ({"arms": ARMS[:1], "open_label": True}, "enrolled in a single arm: real, with"),
        ({"open_label": True}, "The analysis is exploratory, since the study is open-label"),
        ({"format_version": 1}, "permutation test of the difference of the means"),
        ({"format_version": 1}, "kept the features encrypted"),
        (
            {"format_version": 2},
            "Welch's t, at the 5% level, with Welch's interval. All 6",
        ),
        ({"format_version": 2, "arms": (*ARMS, THIRD)}, "3 pairs were corrected by Holm's"),
        ({"arms": (*ARMS, THIRD)}, "3 pairs were corrected by Bonferroni's"),
        ({"arms": (ARMS[0] | {"ratio": 2}, ARMS[1])}, "compared by Welch's t-test"),
        ({"primary": "transfer"}, "was the success in transfer. Scores of HADS"),
        ({"primary": "transfer"}, "There were too few values to test it."),
    ],
)
def test_the_methods_name_the_test_that_was_made(design, words):
    assert words in answers_of(scored(APART, **design))[1]


def test_those_who_cannot_be_told_are_not_given_a_share_and_a_relation_has_its_slope():
    study = scored([3, 20, 1, 24, 2, 23, 0, 21.5])
    sessions = {who: [session(1, [n], 0)] for n, who in enumerate("ABCDEFGH")}
    (table,) = written(add_learners, study, study.people(**sessions)).tables
    assert table[1] == ["Regulated", "real", "–", "–", 0, 0, 4]

    noted = analysed(add_relation, study, **sessions)
    fit = stats.linregress([0, 2, 4, 6], [3, 1, 2, 0])
    found = noted.results["regulation_and_outcome"]["HADS"]
    assert [found[name]["n"] for name in ("All", "real", "sham")] == [8, 4, 4]
    own = [found["real"][key] for key in ("slope", "r", "p")]
    assert own == pytest.approx([fit.slope, fit.rvalue, fit.pvalue])
    assert noted.tables[0][2] == ["HADS", "real", "4", "−0.40", "−1.31 to 0.51", "−0.80", "0.20"]
    points = noted.figures["regulation-against-outcome"].axes[0].lines[0].get_xydata()
    assert points.tolist() == [[0, 3], [2, 1], [4, 2], [6, 0]]
    assert not analysed(add_relation, study).tables


def test_the_tables_join_by_participant_and_compare_nothing_while_blinded():
    study = scored(APART, format_version=2).hold("A", 1, completed=0.1)
    tables = analysed(add_tables, study).results
    first = tables["participants.csv"][0]
    assert [first[key] for key in ("arm", "sessions", "ended_early", "HADS")] == ["real", 0, 1, 1]
    assert [row["analysis"] for row in tables["comparisons.csv"]] == ["planned", "added later"]
    blinded = written(add_tables, PaperStudy(), [], None)
    assert "comparisons.csv" not in blinded.results
    assert "Cells that would reveal an arm are empty" in blinded.text


@pytest.mark.parametrize(
    ("study", "heading", "is_confirmatory"),
    [
        (PaperStudy(), ["Participant", "Sessions", "Left out"], False),
        (scored(APART), ["Participant", "Arm", "Sessions"], True),
        (scored(APART).score("A", 0), ["Participant", "Arm", "Sessions"], False),
    ],
)
def test_the_whole_page_names_arms_only_once_they_are_known(
    study, heading, is_confirmatory, monkeypatch
):
    monkeypatch.setattr(page, "Page", NotedPage)
    monkeypatch.setattr(page, "read_results", lambda study, progress: (study.people(), []))
    noted = page.study_report(study)
    people = next(table for table in noted.tables if "Electrodes" in table[0])
    assert people[0][:3] == heading
    assert people[1][:2] == (["A", "real"] if "Arm" in heading else ["A", 0])
    assert noted.results["confirmatory"] == is_confirmatory
    is_spoilt = study.unblinded and not is_confirmatory
    assert noted.texts[0].startswith("This result is not confirmatory") == is_spoilt
    assert noted.headline["Sessions"] == "0 of 8"
    log = noted.tables[-1]
    assert all(row[0].endswith(" 10:20:30") and row[2] != "enrolled" for row in log[1:])
