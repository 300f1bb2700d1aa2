"""How one visit went, as far as shaping asks."""

import math

from rtsource.course.shaping import PastVisit
from rtsource.results.account import Account
from rtsource.results.delivery import only_received
from rtsource.results.trace import Trace

_LEAST_OF_PLANNED = 0.5
_SHORTEST_S = 5.0


def rewarded_share(account: Account, trace: Trace) -> tuple[float, float]:
    """Return the rewarded share of the valid feedback that was received, and how long that was."""
    is_shown = only_received(trace, account.delivered).running & (trace.columns["valid"] > 0)
    shown_s = float(trace.step_s[is_shown].sum())
    if not shown_s:
        return math.nan, 0.0
    rewarded_s = float(trace.step_s[is_shown] @ trace.columns["reward"][is_shown])
    return rewarded_s / shown_s, shown_s


def judge_visit(
    account: Account, trace: Trace, *, stage: str, percentile: float | None
) -> PastVisit:
    """Return what the next visit is shaped from."""
    share, shown_s = rewarded_share(account, trace)
    durations_s = [b.duration_s for b in account.protocol.schedule if b.kind == "feedback"]
    planned_s = sum(filter(math.isfinite, durations_s))

    why_unjudged = ""
    if any(change.threshold is not None for change in account.threshold_changes):
        why_unjudged = "the operator set its threshold by hand"
    elif account.protocol.blocks and not durations_s:
        why_unjudged = "it had no feedback"
    elif shown_s < max(_LEAST_OF_PLANNED * planned_s, _SHORTEST_S):
        why_unjudged = f"only {shown_s:.0f} s of valid feedback reached the participant"
    return PastVisit(
        stage=stage,
        percentile=percentile,
        rewarded_percent=None if why_unjudged else round(100 * share),
        why_unjudged=why_unjudged,
    )
