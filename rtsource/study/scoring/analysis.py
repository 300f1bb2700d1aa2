"""A study's whole analysis: each outcome, compared as the study fixed in advance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtsource.study.ledger.design import BEFORE, StudyDesign
from rtsource.study.scoring.ancova import Sample
from rtsource.study.scoring.comparison import ArmComparison, better_arm, compare, holm
from rtsource.study.scoring.dataset import PersonResult
from rtsource.study.scoring.earlier_tests import compare_as_created
from rtsource.study.scoring.outcomes import (
    SHARES,
    Measure,
    clinical_measures,
    feedback_measures,
    primary_outcome,
)
from rtsource.study.scoring.standing import Standing, standing_of
from rtsource.study.study import Study


@dataclass(frozen=True)
class Analysis:
    """The arms of a study compared.

    Attributes
    ----------
    measures, samples
        By name, each measure of which anybody has a value, with the primary one first.
    comparisons
        By the study's own test.
    exploratory
        For a study of an earlier format, the same by today's analysis. Otherwise there are none.
    """

    primary: Measure
    measures: dict[str, Measure]
    samples: dict[str, Sample]
    comparisons: list[ArmComparison]
    exploratory: list[ArmComparison]
    standing: Standing

    @property
    def of_primary(self) -> list[ArmComparison]:
        """The comparisons that decide the study, as far as they could be tested."""
        return [
            each
            for each in self.comparisons
            if each.outcome == self.primary.name and math.isfinite(each.p)
        ]

    @property
    def is_confirmatory(self) -> bool:
        """Whether there is a result, and all that it rests on was fixed in time."""
        return bool(self.of_primary) and self.standing.is_confirmatory


def analyse(study: Study, people: Sequence[PersonResult]) -> Analysis:
    """Compare the arms, which must be known. Everybody counts in the arm that they drew."""
    design = study.record.design
    candidates = [*clinical_measures(study), *feedback_measures()]
    primary = next(each for each in candidates if each.name == primary_outcome(study))
    measures = {}
    samples = {}
    for measure in (primary, *candidates):
        sample = sample_of(measure, people, design)
        says_nothing = len(design.arms) == 1 and measure.name in SHARES  # a share against 0
        if np.isfinite(sample.values).any() and not says_nothing:
            measures[measure.name] = measure
            samples[measure.name] = sample

    adjusted = []
    for name, measure in measures.items():
        adjusted += compare_in_design(measure, samples[name], design)
    comparisons = _corrected_over_outcomes(adjusted, primary)
    exploratory = []
    if study.record.format_version < 3:
        exploratory = comparisons
        comparisons = _as_created(study, measures, samples, primary)
    return Analysis(
        primary=primary,
        measures=measures,
        samples=samples,
        comparisons=comparisons,
        exploratory=exploratory,
        standing=standing_of(study),
    )


def sample_of(measure: Measure, people: Sequence[PersonResult], design: StudyDesign) -> Sample:
    """Return everybody's value of a measure, with their covariates."""
    before = None
    if measure.is_clinical:
        before = np.array([each.outcome(measure.outcome, BEFORE) for each in people])
    return Sample(
        arms=np.array([each.arm for each in people], dtype=str),
        values=np.array([each.outcome(measure.outcome, measure.time_point) for each in people]),
        before=before,
        strata={name: [each.person.stratum[name] for each in people] for name in design.strata},
    )


def compare_in_design(measure: Measure, sample: Sample, design: StudyDesign) -> list[ArmComparison]:
    """Compare the arms by the analysis that a design implies."""
    arms = [arm.name for arm in design.arms]
    return compare(measure, sample, arms, pooled=shares_one_variance(measure, design))


def shares_one_variance(measure: Measure, design: StudyDesign) -> bool:
    """Return whether the test takes the arms to vary alike.

    With arms of one size, a test holds its level even if they do not. With unequal arms it does
    not, and regulation is expected to vary most where the feedback is real.
    """
    return measure.is_clinical and len({arm.ratio for arm in design.arms}) == 1


def _corrected_over_outcomes(
    comparisons: Sequence[ArmComparison], primary: Measure
) -> list[ArmComparison]:
    p_values = [math.nan if each.outcome == primary.name else each.p for each in comparisons]
    return [
        replace(each, p_over_outcomes=corrected)
        for each, corrected in zip(comparisons, holm(p_values), strict=True)
    ]


def _as_created(
    study: Study, measures: dict[str, Measure], samples: dict[str, Sample], primary: Measure
) -> list[ArmComparison]:
    """Formats 1 and 2 correct by Holm: over the primary outcome's pairs, and over the rest."""
    arms = [arm.name for arm in study.record.design.arms]
    version = study.record.format_version
    main: list[ArmComparison] = []
    others: list[ArmComparison] = []
    for name, measure in measures.items():
        family = main if measure == primary else others
        family += compare_as_created(measure, samples[name], arms, format_version=version)
    comparisons = []
    for family in (main, others):
        for found, corrected in zip(family, holm([each.p for each in family]), strict=True):
            found = replace(found, p_corrected=corrected)
            direction = measures[found.outcome].direction
            comparisons.append(replace(found, better=better_arm(found, direction)))
    return _corrected_over_outcomes(comparisons, primary)
