import numpy as np

from rtsource.io.trials import Trial
from rtsource.methods.amica.scores import AmicaScores
from rtsource.methods.amica.states.activity import ProbabilityCourse, StateActivity
from rtsource.methods.amica.states.chance import with_p_values
from rtsource.methods.amica.states.clusters import find_clusters
from rtsource.methods.amica.states.findings import BrainState

PERIODS = ("a", "b")


def activity(first, labels, usable=None):
    """``first`` is one model's probability in each trial of 4 s."""
    both = np.column_stack([first, 1 - first]).repeat(40, axis=0)
    trials = [Trial(None, 4 * n, 4 * n + 4, PERIODS[label]) for n, label in enumerate(labels)]
    return StateActivity(
        [ProbabilityCourse.of(AmicaScores(10, 0, both, both, both), trials, usable)]
    )


def p_values(rng, effect, n_trials=12):
    activities = {}
    for name in "uvwxyz":
        labels, drift = rng.permutation(np.arange(n_trials) % 2), rng.normal(size=n_trials).cumsum()
        activities[name] = activity(1 / (1 + np.exp(drift + effect * labels)), labels)
    states = [
        BrainState(name, number, profile)
        for name, own in activities.items()
        for number, profile in enumerate(own.profiles(PERIODS), 1)
    ]
    clusters = find_clusters(states, PERIODS, activities)
    return [cluster.p for cluster in with_p_values(clusters, PERIODS, activities, rng)]


def test_clusters_of_drift_seldom_pass_and_real_ones_do():
    rng = np.random.default_rng(0)
    assert sum(min(p_values(rng, 0)) < 0.05 for _ in range(30)) <= 4
    assert max(p_values(rng, 3)) < 0.05
    assert p_values(rng, 3, n_trials=2) == [None, None]


def test_padding_counts_for_no_model():
    found = activity(np.array([0.2, 0.6, 1.0]), [0, 1, 1], usable=np.arange(120) < 80)
    np.testing.assert_allclose(found.profiles(PERIODS)[0], [0.2, 0.6])
