"""Who regulated and who learned, and whether those who regulated more also fared better."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from rtsource.core.signal import Floats
from rtsource.results.evidence.answers import Verdict
from rtsource.results.evidence.estimate import ALPHA, Estimate, from_t_distribution
from rtsource.results.person import Person
from rtsource.study.scoring.ancova import Ancova, Sample

_FEWEST_DF = 2
_SMALLEST_P = 1e-300


def regulated(person: Person) -> Verdict:
    """Return whether a person's sessions, taken together, show that they regulated.

    The sessions' own tests are combined by Stouffer's method. What is found must also hold without
    the sessions in which something else could explain it.
    """
    evidence = [visit.regulation.evidence for visit in person.visits if visit.regulation]
    tests = [each.test for each in evidence if each.test]
    if not tests:
        return "cannot tell"
    verdict = _combined(tests)
    if verdict == "not shown":
        return verdict
    unconfounded = [each.test for each in evidence if each.test and not each.confounds]
    if unconfounded and _combined(unconfounded) == verdict:
        return verdict
    return "cannot tell"


def learned(person: Person) -> Verdict:
    """Return whether a person's regulation grew from visit to visit, as their own report says."""
    return person.learning.verdict if person.learning else "cannot tell"


def _combined(tests: Sequence[Estimate]) -> Verdict:
    sizes = [-ndtri(max(test.p, _SMALLEST_P) / 2) for test in tests]
    signs = np.sign([test.value for test in tests])
    z = float(signs @ sizes) / math.sqrt(len(tests))
    if 2 * ndtr(-abs(z)) >= ALPHA:
        return "not shown"
    return "shown" if z > 0 else "opposite"


@dataclass(frozen=True)
class Relation:
    """How an outcome goes with regulation, among people who are alike in arm and covariates.

    Attributes
    ----------
    slope
        The change in the outcome for each unit of regulation; None if the people are too few.
    r
        The partial correlation.
    """

    n: int
    slope: Estimate | None = None
    r: float = math.nan


def relate(sample: Sample, regulation: Floats, among: NDArray[np.bool_]) -> Relation:
    """Relate an outcome to regulation, for those ``among`` the sample who have both.

    The arm and the covariates are first taken out of both. Otherwise any difference between the
    arms would pass for a relation within them.
    """
    has_both = among & np.isfinite(sample.values) & np.isfinite(regulation)
    n = int(has_both.sum())
    if n == 0:
        return Relation(n)
    of_outcome = Ancova(replace(sample, values=np.where(has_both, sample.values, np.nan)))
    of_regulation = Ancova(replace(sample, values=np.where(has_both, regulation, np.nan)))
    x = of_regulation.residuals
    y = of_outcome.residuals
    df = of_outcome.df - 1
    if df < _FEWEST_DF or np.allclose(x, 0) or np.allclose(y, 0):
        return Relation(n)
    slope = float(x @ y / (x @ x))
    standard_error = math.sqrt(np.sum((y - slope * x) ** 2) / df / (x @ x))
    if standard_error == 0:
        return Relation(n)
    return Relation(
        n=n,
        slope=from_t_distribution(slope, standard_error, df),
        r=float(x @ y / math.sqrt((x @ x) * (y @ y))),
    )
