"""Points, rewarded shares and the trend, against sums that are made here from the same rows."""

from types import SimpleNamespace

import numpy as np
import pytest

from rtsource.core.event_catalogue import BlockBegan, ProtocolFinished
from rtsource.engine.output.tally import Tally
from rtsource.pipeline.layout import Feature, Layout

SFREQ = 100.0
STEP = 50
FEATURES = tuple(Feature(name=n, unit="", delay_s=0, branch=n) for n in ("alpha", "upper_alpha"))
LAYOUT = Layout(sfreq=SFREQ, block_size=STEP, features=FEATURES, estimators=())


def made_up_session(seed, n_rounds, n_rows):
    """Rounds of feedback with a rest after each, all of `n_rows`, with artifacts and late rows."""
    rng = np.random.default_rng(seed)
    block = np.repeat(np.arange(2 * n_rounds), n_rows)
    is_clean = rng.random(len(block)) < 0.8
    is_held = ~is_clean & (rng.random(len(block)) < 0.5)
    is_valid = (block % 2 == 0) & (is_clean | is_held)
    reward = is_valid & is_clean & (rng.random(len(block)) < 0.3)
    published = rng.random(len(block)) < 0.95
    samples = STEP * np.arange(1, len(block) + 1)
    zeros = np.zeros(len(block))
    fixed = [samples, zeros, published, zeros, zeros, reward, is_valid, is_clean]
    rows = np.column_stack([*fixed, zeros, rng.random(len(block))])
    events = [
        BlockBegan(
            "",
            index=index,
            block_kind="rest" if index % 2 else "feedback",
            name="",
            duration_s=None,
            instruction="",
            sample=STEP * n_rows * index,
        )
        for index in range(2 * n_rounds)
    ]
    events.append(ProtocolFinished("", sample=int(samples[-1])))
    session = SimpleNamespace(later_events=events, rows=lambda: np.array_split(rows, 3))
    return session, SimpleNamespace(
        block=block,
        counts=is_clean & published,
        is_valid=is_valid,
        reward=reward & published,
        feature=rows[:, -1],
    )


@pytest.mark.parametrize("seed", range(3))
def test_points_are_ten_for_each_second_of_reward_that_was_published(seed):
    session, truth = made_up_session(seed, n_rounds=4, n_rows=60)
    tally = Tally(LAYOUT, "upper_alpha", blinded=False)
    tally.catch_up(session)
    score = tally.score()
    expected = [5 * truth.reward[truth.block == 2 * n].sum() for n in range(4)]
    assert (score.rounds_done, score.round_points, score.points) == (4, expected, sum(expected))
    share = truth.reward.sum() / (truth.counts & truth.is_valid).sum()
    assert score.rewarded_in_session == pytest.approx(share)


def test_a_long_session_has_a_trend_of_bounded_size_with_the_right_means():
    session, truth = made_up_session(0, n_rounds=4, n_rows=1000)
    tally = Tally(LAYOUT, "upper_alpha", blinded=False)
    tally.catch_up(session)
    trend = tally.trend()
    assert (trend.step_s, len(trend.feature)) == (20, 200)
    clean = np.where(truth.counts, truth.feature, np.nan).reshape(200, -1)
    assert trend.feature == pytest.approx(np.nanmean(clean, axis=1))
    assert [share is None for share in trend.rewarded] == list(truth.block[::40] % 2 == 1)


def test_a_blinded_session_counts_only_its_rounds():
    session, _ = made_up_session(0, n_rounds=2, n_rows=60)
    tally = Tally(LAYOUT, "upper_alpha", blinded=True)
    tally.catch_up(session)
    assert tally.score().model_dump(exclude_defaults=True) == {"rounds_done": 2}
    assert tally.trend().feature == tally.trend().rewarded == []
