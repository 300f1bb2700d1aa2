"""The artifact gate within a session: what its findings mean for the feedback of this block."""

from collections.abc import Sequence

from rtsource.config.feature_tables import with_inputs
from rtsource.core.signal import Samples
from rtsource.core.stage import Conditions
from rtsource.pipeline.feature_branches.formulas import ordered_formulas
from rtsource.pipeline.plan import Plan
from rtsource.pipeline.validity import Judgement
from rtsource.pipeline.wiring import Wiring
from rtsource.protocol.feedback import Controller
from rtsource.quality.gate.artifact_gate import ArtifactGate
from rtsource.quality.verdict import Verdict, is_fault


class Judge:
    """Passes each block through the gate, and tells the stages and the feedback what it found.

    Parameters
    ----------
    stages
        Those to tell at once, because the feedback waits for them.

    Attributes
    ----------
    verdict
        On the input of all that is trained, in the newest block.
    """

    def __init__(self, plan: Plan, wiring: Wiring, stages: Sequence[object]) -> None:
        cap = plan.cap
        self.verdict = Verdict()
        self._config = plan.config
        self._wiring = wiring
        self._stages = stages
        self._gate = ArtifactGate(cap.eeg, wiring.validity.supports, plan.config.gate, cap.places)
        self._trained_columns: list[int] = []
        self._bad: frozenset[str] = frozenset()
        self._is_calibrating = False
        self._has_begun_anew = True

    def begin(self, controller: Controller) -> None:
        """Follow the protocol into the block that it has just begun."""
        gate = self._gate
        timeline = controller.timeline
        names = self._wiring.layout.feature_names
        trained = with_inputs(self._config, controller.trained)
        measured = set(names) - ordered_formulas(self._config).keys()
        self._trained_columns = sorted(names.index(name) for name in trained & measured)
        self._is_calibrating = controller.calibrating
        self._has_begun_anew = True
        gate.expect_eyes(timeline.block.eyes)
        # Muscle that is in a baseline is in its threshold too, so it then earns nothing.
        if timeline.is_repeat and timeline.block.kind == "baseline":
            gate.accept_muscle()

    def judge(self, eeg: Samples) -> Judgement | None:
        """Take a block from the guard. If anything has changed, return it for the other stages."""
        gate = self._gate
        guard = self._wiring.guard
        validity = self._wiring.validity
        remover = self._wiring.blink_remover
        corrected = self._wiring.without_blinks
        has_changed = gate.judge(
            eeg,
            guard.bad,
            guard.reason,
            without_blinks=corrected.rows if corrected else None,
            is_subtracting=remover.is_subtracting if remover else False,
        )
        if not (has_changed or self._has_begun_anew):
            return None
        self._has_begun_anew = False
        judgement = Judgement(gate.verdicts, guard.bad, self._is_calibrating)
        validity.update(judgement, self._stages)
        if remover and guard.bad != self._bad:
            remover.observe(Conditions(bad_channels=guard.bad))
        self._bad = guard.bad
        self.verdict = validity.verdict_on(self._trained_columns)
        if not gate.eyes_verdict.clean and not is_fault(self.verdict):
            self.verdict = gate.eyes_verdict
        return judgement

    def learn(self) -> None:
        """Renew what is usual, if that is due. The feedback need not wait for this."""
        self._gate.learn()
        if self._wiring.blink_remover:
            self._wiring.blink_remover.learn()

    def reset(self) -> None:
        """Forget past samples, but not what is usual."""
        self._gate.reset()
