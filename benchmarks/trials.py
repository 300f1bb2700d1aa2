"""Simulated clinical trials through a study's own allocation and analysis. No EEG is involved.

It counts how often an effect is found where there is none, and where one was planted. It then runs
whole studies through the public functions, and sets their reports beside statsmodels' ANCOVA.
"""

import os
import tempfile
from pathlib import Path
from typing import NamedTuple

import harness
import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.formula.api import ols

import rtsource
from rtsource.reporting import report_of
from rtsource.study.ledger.allocation import allocate
from rtsource.study.planning import StudyOptions, design_of
from rtsource.study.scoring.analysis import compare_in_design
from rtsource.study.scoring.ancova import Sample
from rtsource.study.scoring.outcomes import Measure

N_TRIALS = 400
N_WHOLE_STUDIES = 5
MOST_FALSE = 0.07
EFFECT = -4.0  # points of a scale whose standard deviation is 5
HADS = Measure("HADS", direction="lower")
SITES = {"north": 0.7, "south": 0.2, "east": 0.1}
TWO_ARMS = {"real": "real", "sham": "control:theta"}
THREE_ARMS = {**TWO_ARMS, "other": "control:alpha"}


class Scenario(NamedTuple):
    participants: int
    arms: dict
    ratio: dict = {}
    missing: float = 0.0
    sham_spread: float = 1.0
    is_skewed: bool = False


SCENARIOS = {
    "two arms of 15": Scenario(30, TWO_ARMS),
    "two arms of 15, 20% missing": Scenario(30, TWO_ARMS, missing=0.2),
    "two arms of 6, 20% missing": Scenario(12, TWO_ARMS, missing=0.2),
    "three arms of 15, 20% missing": Scenario(45, THREE_ARMS, missing=0.2),
    "2:1, the smaller arm twice as spread": Scenario(
        36, TWO_ARMS, ratio={"real": 2}, missing=0.2, sham_spread=2.0
    ),
    "two arms of 15, skewed whole scores": Scenario(30, TWO_ARMS, missing=0.2, is_skewed=True),
}


def options_of(scenario):
    return {
        "participants": scenario.participants,
        "sessions": 1,
        "arm": scenario.arms,
        "ratio": scenario.ratio,
        "stratum": {"site": list(SITES)},
        "outcome": {"HADS": "lower"},
        "primary": "HADS",
    }


def draw_sites(scenario, rng):
    return rng.choice(list(SITES), scenario.participants, p=list(SITES.values())).tolist()


def draw_scores(scenario, arms, sites, effect, rng):
    """Scores before and after correlate by 0.7. Those who began worse go missing more often."""
    before = rng.normal(20, 5, len(arms))
    noise = (
        rng.exponential(size=len(arms)) - 1 if scenario.is_skewed else rng.normal(size=len(arms))
    )
    spread = 3.57 * np.where(arms == "sham", scenario.sham_spread, 1.0)
    after = 0.7 * before + 4 * (np.array(sites) == "south") + spread * noise
    after += effect * (arms == "real")
    if scenario.is_skewed:
        after = np.round(after)
    chance = 2 * scenario.missing * stats.norm.cdf(before, 20, 5)
    after[rng.random(len(arms)) < chance] = np.nan
    return before, after


def run_trials(scenario, effect):
    """Return the shares of trials in which each analysis finds an effect, and that cover it."""
    design = design_of(StudyOptions(**options_of(scenario)))
    found = []
    covered = []
    unadjusted = []
    for seed in range(N_TRIALS):
        rng = np.random.default_rng([seed, int(abs(effect))])
        sites = draw_sites(scenario, rng)
        slots = allocate(rng.bytes(32), design, 0, [{"site": site} for site in sites])
        arms = np.array([slot.arm.name for slot in slots])
        before, after = draw_scores(scenario, arms, sites, effect, rng)
        before[rng.random(len(arms)) < scenario.missing / 4] = np.nan
        pairs = compare_in_design(HADS, Sample(arms, after, before, {"site": sites}), design)
        found.append(any(pair.differs for pair in pairs))
        if np.isfinite(pairs[0].low):
            covered.append(pairs[0].low <= effect <= pairs[0].high)
        plain = compare_in_design(HADS, Sample(arms, after), design)
        unadjusted.append(any(pair.differs for pair in plain))
    return np.mean(found), np.mean(unadjusted), np.mean(covered)


def distance_from_statsmodels(scenario, seed, folder):
    """Return by how many points a whole study's estimate or interval differs from statsmodels'."""
    rng = np.random.default_rng(seed)
    study = folder / "study"
    key = folder / "key"
    rtsource.study_create(study, config="theta-alpha", key=key, **options_of(scenario))
    sites = draw_sites(scenario, rng)
    for number, site in enumerate(sites):
        rtsource.study_enroll(study, f"P{number}", stratum={"site": site})
    arms = rtsource.study_unblind(study, key=key, reason="A benchmark")
    before, after = draw_scores(scenario, np.array(list(arms.values())), sites, EFFECT, rng)
    people = pd.DataFrame({"participant": list(arms), "arm": list(arms.values()), "site": sites})
    people = people.assign(before=before, after=after)
    scores = people.melt("participant", ["before", "after"], var_name="time", value_name="HADS")
    scores.to_csv(folder / "scores.csv", index=False)
    rtsource.study_outcomes(study, folder / "scores.csv")
    comparisons = report_of(study).results["comparisons"]
    ours = comparisons.get("HADS") or comparisons["HADS: real - sham"]

    fit = ols("after ~ C(arm, Treatment('sham')) + before + C(site)", people).fit()
    term = "C(arm, Treatment('sham'))[T.real]"
    n_pairs = len(scenario.arms) * (len(scenario.arms) - 1) // 2
    theirs = [fit.params[term], *fit.conf_int(0.05 / n_pairs).loc[term]]
    return np.abs(np.subtract([ours["difference"], ours["low"], ours["high"]], theirs)).max()


def main():
    for name, scenario in SCENARIOS.items():
        false, _, _ = run_trials(scenario, effect=0.0)
        harness.show(f"{name}: found with no effect", f"{false:.1%}", "7%", false <= MOST_FALSE)
        power, unadjusted, coverage = run_trials(scenario, effect=EFFECT)
        harness.show(
            f"  with {EFFECT:g} points",
            f"found in {power:.0%}, and in {unadjusted:.0%} without covariates; "
            f"the interval holds it in {coverage:.1%}",
        )
    for name in ("two arms of 15, 20% missing", "three arms of 15, 20% missing"):
        distances = []
        for seed in range(N_WHOLE_STUDIES):
            with tempfile.TemporaryDirectory() as scratch:
                os.environ["RTSOURCE_KEYS"] = scratch
                distances.append(distance_from_statsmodels(SCENARIOS[name], seed, Path(scratch)))
        worst = max(distances)
        harness.show(f"{name}: from statsmodels", f"{worst:.1g} points", "agreement", worst < 1e-6)


if __name__ == "__main__":
    main()
