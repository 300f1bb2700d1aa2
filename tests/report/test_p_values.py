import math

from rtsource.report.p_values import p_clause, p_text


def test_a_p_shows_on_which_side_of_the_level_it_lies():
    p_values = [math.nan, 0.0009, 0.001, 0.048, 0.0496, 0.04996, 0.052, 0.1]
    texts = ["–", "< 0.001", "0.001", "0.048", "0.0496", "0.0499", "0.052", "0.10"]
    assert list(map(p_text, p_values)) == texts
    assert [p_clause(p) for p in (0, 0.5)] == ["p < 0.001", "p = 0.50"]
