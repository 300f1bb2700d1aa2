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

    A cluster's score is the sum over its participants of their best model's lead in its period.
    Under each shuffle, every participant's best model counts, and the most striking period.
    """
    leads = {name: _leads(activity, periods, rng) for name, activity in activities.items()}
    null = sum(np.nan_to_num(own[1:].max(axis=2)) for own in leads.values())
    centre = np.mean(null, axis=0)
    spread = np.std(null, axis=0) + 1e-12
    highest = ((null - centre) / spread).max(axis=1, initial=-np.inf, where=spread > 1e-9)
    for cluster in clusters:
        column = periods.index(cluster.period)
        best = dict[str, float]()
        for state in cluster.states:
            if np.isfinite(lead := leads[state.participant][0, column, state.number - 1]):
                best[state.participant] = max(lead, best.get(state.participant, 0.0))
        score = (sum(best.values()) - centre[column]) / spread[column]
        p = (1 + int((highest >= score - 1e-6).sum())) / (1 + N_SHUFFLES)
        yield replace(cluster, p=p if best else None)


def _leads(activity: StateActivity, periods: Sequence[str], rng: np.random.Generator) -> Floats:
    """Return each model's probability in each period less that outside, (1 + shuffles, P, M).

    Whole stretches trade labels. A period with too few of them is NaN.
    """
    names, integrals, seconds = activity.stretches()
    labels = np.tile([periods.index(name) for name in names], (1 + N_SHUFFLES, 1))
    labels[1:] = rng.permuted(labels[1:], axis=1)
    leads = np.full((len(labels), len(periods), activity.n_models), np.nan)
    for column in range(len(periods)):
        inside = labels == column
        if min(inside[0].sum(), (~inside[0]).sum()) >= _FEWEST_STRETCHES:
            own, others = (x @ integrals / (x @ seconds + 1e-9)[:, None] for x in (inside, ~inside))
            leads[:, column] = own - others
    return leads
