"""Studies that exist only in memory: a design and a log, which a test writes entry by entry."""

import math
from types import SimpleNamespace

from rtsource.config.load import load_config
from rtsource.study.flow import read_courses
from rtsource.study.ledger.design import StudyDesign, StudyRecord
from rtsource.study.ledger.enrolment import read_people
from rtsource.study.scoring.dataset import PersonResult, SessionResult
from rtsource.study.study import Study

ARMS = ({"name": "real", "kind": "real"}, {"name": "sham", "kind": "yoked"})
BLOCKS = ({"kind": "baseline", "duration_s": 10}, {"kind": "feedback", "duration_s": 10})


class PaperStudy(Study):
    """Its people are in the arms in turn. Entry ``n`` of its log is made on day ``n`` of March."""

    def __init__(self, people="AB", *, format_version=3, blocks=BLOCKS, **design):
        self.record = StudyRecord(
            format_version=format_version,
            name="paper",
            created="2030-02-28T09:00:00+00:00",
            simulated=False,
            design=StudyDesign(**{"participants": 4, "sessions": 2, "arms": ARMS} | design),
            config=load_config({"blocks": list(blocks)}).model_dump(mode="json"),
            models={},
            donors={},
            protocol_hash="a" * 64,
            public_key="b" * 64,
        )
        self.log = []
        self.repairs = []
        self.participants = {}
        self.now_running = []
        self.sessions = SimpleNamespace(running=lambda: self.now_running, unlogged={})
        for place, who in enumerate(people):
            self.note("enrolled", participant=who, place=place)

    def note(self, kind, **facts):
        time = f"2030-03-{min(len(self.log) + 1, 31):02}T10:20:30+00:00"
        self.log.append({"kind": kind, "time": time, "user": "ann", "hash": "c" * 64} | facts)
        self.participants = read_people(self.log)
        return self

    def hold(self, who, number, completed=1.0, **facts):
        """Log a session's start and, unless ``completed`` is None, its end."""
        folder = f"{who}-{len(self.participants[who].attempts) + 1}"
        keys = {"participant": who, "number": number, "folder": folder}
        self.note("session_started", record_hash="d" * 64, **keys)
        if completed is not None:
            self.note("session", completed=completed, **keys, **facts)
        return self

    def score(self, who, value, outcome="HADS", time_point="after", **facts):
        return self.note(
            "outcomes", scores={who: {"changes": [[outcome, time_point, value]]}}, **facts
        )

    def end(self):
        return self.note("unblinded", reason="", sessions_left=0)

    def people(self, **sessions):
        """Return everybody's results, with these sessions for those who are named."""
        return [
            PersonResult(
                course=course,
                sessions=sessions.get(course.person.id, []),
                scored=SimpleNamespace(visits=[], learning=None),
            )
            for course in read_courses(self)
        ]

    def known_arms(self):
        arms = self.record.design.arms
        return {
            who: arms[person.place % len(arms)].name if self.arms_are_known else ""
            for who, person in self.participants.items()
        }


def session(number, successes, gain, setup=1):
    """Return the results of a baseline, a transfer block and some feedback blocks."""
    blocks = [("baseline", math.nan, 0.5), ("transfer", 7, 1)]
    blocks += [("feedback", success, 0.75) for success in successes]
    segments = [
        SimpleNamespace(kind=kind, success=success, clean=clean, rewarded=0.25)
        for kind, success, clean in blocks
    ]
    gains = [-9, -9, *[gain] * len(successes)]
    return SessionResult(SimpleNamespace(number=number, setup=setup), segments, gains, troubles=())
