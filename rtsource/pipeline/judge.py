"""The artifact gate within a session: what its findings mean for the feedback of this block."""

from collections.abc import Sequence

from rtsource.config.feature_tables import with_inputs
from rtsource.pipeline.feature_branches.formulas import ordered_formulas
from rtsource.pipeline.plan import Plan
from rtsource.pipeline.validity import Judgement
from rtsource.pipeline.wiring import Wiring
from rtsource.protocol.feedback import Controller
from rtsource.quality.gate.artifact_gate import ArtifactGate, Ruling
from rtsource.quality.verdict import Verdict, is_fault


class Judge:
    """Tells the gate what the protocol expects, and the stages and the feedback what it found.

    Parameters
    ----------
    stages
        Those to tell at once, because the feedback waits for them.

    Attributes
    ----------
    verdict
        On the input of all that is trained, in the newest batch.
    """

    def __init__(
        self, plan: Plan, wiring: Wiring, gate: ArtifactGate, stages: Sequence[object]
    ) -> None:
        self.verdict = Verdict()
        self._config = plan.config
        self._wiring = wiring
        self._stages = stages
        self._gate = gate
        self._trained_columns: list[int] = []
        self._is_calibrating = False

    def begin(self, controller: Controller) -> None:
        """Follow the protocol into the block that it has just begun."""
        gate = self._gate
        timeline = controller.timeline
        names = self._wiring.layout.feature_names
        trained = with_inputs(self._config, controller.trained)
        measured = set(names) - ordered_formulas(self._config).keys()
        self._trained_columns = sorted(names.index(name) for name in trained & measured)
        self._is_calibrating = controller.calibrating
        gate.expect_eyes(timeline.block.eyes)
        gate.repeat_ruling()
        # Muscle that is in a baseline is in its threshold too, so it then earns nothing.
        if timeline.is_repeat and timeline.block.kind == "baseline":
            gate.accept_muscle()

    def follow(self, ruling: Ruling, bad: frozenset[str]) -> Judgement:
        """Put a new ruling into force, and return what the other stages must be told."""
        validity = self._wiring.validity
        judgement = Judgement(ruling.verdicts, bad, self._is_calibrating)
        validity.update(judgement, self._stages)
        self.verdict = validity.verdict_on(self._trained_columns)
        if not ruling.eyes_verdict.clean and not is_fault(self.verdict):
            self.verdict = ruling.eyes_verdict
        return judgement
