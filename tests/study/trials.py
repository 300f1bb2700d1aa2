"""Studies with a questionnaire, whose true effect a test chooses. They need no sessions."""

import numpy as np

import rtsource
from rtsource.store.sealing import StudyKey
from rtsource.study.scoring.analysis import analyse
from rtsource.study.scoring.dataset import read_results
from rtsource.study.study import Study
from tests.commands import result, succeed
from tests.study.studies import PROTOCOL, Lab

CONTROL = ("--sham", "control", "--control", "beta")
HADS = ("--outcome", "HADS=lower", "--primary", "HADS")


class Trial(Lab):
    """A study of P1, P2 and so on, with the same arms at every run of a test."""

    def __init__(self, root, *options, participants=8, protocol=PROTOCOL):
        super().__init__(root, f"stream.block_s = 0.1\n{protocol}")
        fixed = ("--simulated", "--seed", 3)
        options = options or HADS
        succeed(*self.creating(*CONTROL, *fixed, *options, participants=participants, sessions=1))
        self.ids = [f"P{number}" for number in range(1, participants + 1)]
        for who in self.ids:
            rtsource.study_enroll(self.folder, who)

    def add(self, text, **keywords):
        path = self.root / "scores.csv"
        path.write_text(text, encoding="utf-8")
        return rtsource.study_outcomes(self.folder, path, **keywords)

    def add_planted(self, effect):
        """Add HADS before and after, which real feedback changes by ``effect``."""
        rng = np.random.default_rng(0)
        lines = ["participant,time,HADS"]
        for who, arm in arms_of(self.folder, self.key).items():
            before = rng.normal(50, 10)
            after = before + effect * (arm == "real") + rng.normal(0, 2)
            lines += [f"{who},before,{before:.1f}", f"{who},after,{after:.1f}"]
        return self.add("\n".join(lines))

    def scores(self, who):
        return Study(self.folder).participant(who).scores

    def unblind(self):
        return rtsource.study_unblind(self.folder, key=self.key, reason="A test")

    def report(self):
        """Return the report's JSON, and its page."""
        out = self.root / "study.html"
        found = result("report", self.folder, "--out", out, "--tables", self.root / "tables")
        return found, out.read_text(encoding="utf-8")


def arms_of(folder, key):
    """Return everybody's arm, read past the log as only a test may."""
    study = Study(folder)
    slots = study.slots(StudyKey.read(key).run_key)
    return {person.id: slots[person.place].arm.name for person in study.participants.values()}


def analysis_of(folder):
    study = Study(folder)
    people, _ = read_results(study)
    return analyse(study, people)


def all_bytes(folder):
    return b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())
