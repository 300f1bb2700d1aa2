"""The p-value of a cluster of states, against the same shuffles worked out by plain loops."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest

from rtsource.methods.amica.states.chance import with_p_values

PERIODS = ("a", "b", "c")


@dataclass(frozen=True)
class Cluster:
    """All that the test of chance reads of a cluster."""

    period: str
    states: tuple
    p: float | None = None


class Activity:
    """Each stretch's period, its length, and the mean probability of three models."""

    n_models = 3

    def __init__(self, labels, seed):
        rng = np.random.default_rng(seed)
        self.labels = np.array([PERIODS.index(label) for label in labels])
        self.seconds = rng.uniform(1, 3, len(labels))
        self.means = rng.dirichlet([1, 1, 1], len(labels))

    def stretches(self):
        names = [PERIODS[label] for label in self.labels]
        return names, self.means * self.seconds[:, None], self.seconds

    def leads(self, labels, period):
        """Return each model's lead, or zeros if the period has too few stretches."""
        inside = labels == period
        if min(inside.sum(), (~inside).sum()) < 2:
            return np.zeros(3)
        own = self.seconds[inside] @ self.means[inside] / self.seconds[inside].sum()
        others = self.seconds[~inside] @ self.means[~inside] / self.seconds[~inside].sum()
        return own - others


def cluster_of(period, *members):
    states = [SimpleNamespace(participant=name, number=number) for name, number in members]
    return Cluster(period, tuple(states))


def test_a_cluster_is_ranked_among_the_most_striking_period_of_each_shuffle():
    people = {"u": Activity("abcabcab", seed=1), "v": Activity("bacabab", seed=2)}
    rng = np.random.default_rng(0)
    null = np.zeros((999, 3))
    for person in people.values():
        shuffles = rng.permuted(np.tile(person.labels, (999, 1)), axis=1)
        for period in range(3):
            null[:, period] += [person.leads(labels, period).max() for labels in shuffles]
    most_striking = ((null - null.mean(axis=0)) / null.std(axis=0)).max(axis=1)

    clusters = []
    expected = []
    for period, name in enumerate(PERIODS):
        u, v = (person.leads(person.labels, period) for person in people.values())
        # A participant counts once, by their best member, and never against the cluster.
        for members, lead in [
            ([("u", 1), ("u", 2), ("u", 3), ("v", v.argmax() + 1)], u.max() + v.max()),
            ([("u", u.argmax() + 1), ("v", v.argmin() + 1)], u.max()),
        ]:
            score = (lead - null[:, period].mean()) / null[:, period].std()
            expected.append((1 + np.sum(most_striking >= score - 1e-6)) / 1000)
            clusters.append(cluster_of(name, *members))

    found = with_p_values(clusters, PERIODS, people, np.random.default_rng(0))
    assert [cluster.p for cluster in found] == pytest.approx(expected)
    assert min(expected) < 0.9


@pytest.mark.parametrize(
    ("labels", "is_tested"), [("abbb", False), ("aaab", False), ("abab", True)]
)
def test_a_period_needs_two_stretches_and_two_of_other_periods(labels, is_tested):
    people = {"u": Activity(labels, seed=0)}
    (found,) = with_p_values([cluster_of("a", ("u", 1))], PERIODS, people, np.random.default_rng(0))
    assert (found.p is not None) == is_tested
