"""Whether a cluster marks its period better than models do with the labels shuffled.

Every model is more active in some period than in the others, so clusters arise from any labels.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from rtsource.core.signal import Floats
from rtsource.methods.amica.states.activity import StateActivity
from rtsource.methods.amica.states.findings import Cluster

N_SHUFFLES = 999

_FEWEST_STRETCHES = 2  # of a period, and of the others: one alone cannot be told from its time


def with_p_values(
    clusters: Sequence[Cluster],
    periods: Sequence[str],
    activities: Mapping[str, StateActivity],
    rng: np.random.Generator,
) -> Iterator[Cluster]:
    """Yield the clusters with ``p``, which allows for the choice of models and of the period.

    A model's *lead* in a period is its mean probability there less that elsewhere. A cluster's
    score is the sum, over its participants, of their best model's lead in the cluster's period.

    The clustering was free to pick any models and any period, so each shuffle gets the same
    freedom. It counts every participant's best model, and keeps its most striking period. To
    compare periods, their scores are standardised over the shuffles.
    """
    leads = {name: _leads(activity, periods, rng) for name, activity in activities.items()}
    shuffled_scores = sum(np.nan_to_num(own[1:].max(axis=2)) for own in leads.values())
    centre = np.mean(shuffled_scores, axis=0)
    spread = np.std(shuffled_scores, axis=0) + 1e-12
    standardised = (shuffled_scores - centre) / spread
    most_striking = standardised.max(axis=1, initial=-np.inf, where=spread > 1e-9)
    for cluster in clusters:
        column = periods.index(cluster.period)
        best_leads: dict[str, float] = {}
        for state in cluster.states:
            lead = leads[state.participant][0, column, state.number - 1]
            if np.isfinite(lead):
                best_leads[state.participant] = max(lead, best_leads.get(state.participant, 0.0))
        score = (sum(best_leads.values()) - centre[column]) / spread[column]
        n_as_striking = int((most_striking >= score - 1e-6).sum())
        p = (1 + n_as_striking) / (1 + N_SHUFFLES)
        yield replace(cluster, p=p if best_leads else None)


def _leads(activity: StateActivity, periods: Sequence[str], rng: np.random.Generator) -> Floats:
    """Return each model's probability in each period less that outside, (1 + shuffles, P, M).

    The first row has the true labels. In the others, whole stretches trade their labels. A period
    with too few stretches is NaN.
    """
    names, integrals, seconds = activity.stretches()
    labels = np.tile([periods.index(name) for name in names], (1 + N_SHUFFLES, 1))
    labels[1:] = rng.permuted(labels[1:], axis=1)

    def mean_over(chosen: np.ndarray) -> Floats:
        return chosen @ integrals / (chosen @ seconds + 1e-9)[:, None]

    leads = np.full((len(labels), len(periods), activity.n_models), np.nan)
    for column in range(len(periods)):
        inside = labels == column
        if min(inside[0].sum(), (~inside[0]).sum()) >= _FEWEST_STRETCHES:
            leads[:, column] = mean_over(inside) - mean_over(~inside)
    return leads
