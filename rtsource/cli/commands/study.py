"""``rtsource study``: a randomised study."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import rtsource
from rtsource.cli.session_options import session_flags
from rtsource.core.errors import ConfigError
from rtsource.interface import options
from rtsource.interface.commands import Commands, Given
from rtsource.interface.printing import print_result, print_table, progress_bar

Folder = Annotated[Path, Argument(metavar="STUDY", help="The study's folder.")]
ParticipantId = Annotated[str, Argument(metavar="ID", help="The participant's code, such as P01.")]
Key = Annotated[
    Path, Option("--key", metavar="FILE", help="The key file that 'study create' wrote.")
]
Reason = Annotated[
    str, Option("--reason", metavar="TEXT", help="The reason, which the study's report will show.")
]
Outcomes = Annotated[
    list[str] | None,
    Option(
        "--outcome",
        metavar="NAME=lower|higher",
        help="A score such as a questionnaire's, and whether lower or higher is better. "
        "Repeatable.",
    ),
]
FollowUps = Annotated[
    list[str] | None,
    Option(
        "--follow-up",
        metavar="NAME",
        help="The name of a later time at which the scores are taken again, such as '3 "
        "months'. Repeatable.",
    ),
]


def add_commands(commands: Commands) -> None:
    commands.add_group("study", "Create and run a randomised study, up to its unblinding.")
    daily = (create, enroll, status, guess, outcomes, adverse_event, withdraw, unblind, export)
    rare = (exclude, erase, declare, merge, accept_version, authorize, simulate)
    for command in (*daily, *rare):
        commands.add(f"study {command.__name__.replace('_', '-')}", command)


def create(
    folder: Folder,
    config: Annotated[
        str, Option(metavar="FILE_OR_PRESET", help="The protocol. It cannot be changed afterwards.")
    ],
    participants: Annotated[
        int, Option(metavar="N", help="The planned number of participants, in all arms together.")
    ],
    sessions: Annotated[
        int, Option(metavar="N", help="The number of sessions for each participant.")
    ],
    key: Annotated[
        Path,
        Option(
            metavar="FILE",
            help="Where to write the key that unblinds the study. Give that file to somebody "
            "outside the study.",
        ),
    ],
    sham: Annotated[
        str | None,
        Option(
            metavar="KIND",
            help="The kind of sham feedback. yoked, the default, replays a pilot's session. "
            "control trains another feature of the participant's own EEG. random-phase and "
            "opposite-phase aim a protocol's stimuli at other phases.",
        ),
    ] = None,
    arm: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=KIND",
            help="One arm of your own design, in place of the usual real and sham. Its kind is "
            "real, yoked, control:FEATURE, random-phase or opposite-phase. Repeatable.",
        ),
    ] = None,
    ratio: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=N",
            help="How many people this arm gets for each one in an ordinary arm. By default the "
            "arms are equal. Repeatable.",
        ),
    ] = None,
    stratum: Annotated[
        list[str] | None,
        Option(
            metavar="FACTOR=A,B",
            help="Balance the arms within each level of this factor, as in sex=f,m. Repeatable.",
        ),
    ] = None,
    open_label: Annotated[
        bool,
        Option(
            "--open-label",
            help="Do not blind the study. A study with one arm is always open-label.",
        ),
    ] = False,
    outcome: Outcomes = None,
    follow_up: FollowUps = None,
    primary: Annotated[
        str | None,
        Option(
            metavar="OUTCOME",
            help="The primary outcome. By default it is how well people regulated the feature.",
        ),
    ] = None,
    pilot: Annotated[
        list[Path] | None,
        Option(
            metavar="PATH",
            help="A pilot session for the yoked sham to replay, or a folder of them. Repeatable.",
        ),
    ] = None,
    control: Annotated[
        str | None,
        Option(
            metavar="FEATURE", help="The feature that the sham arm trains, with --sham control."
        ),
    ] = None,
    *,
    models: Annotated[Given, session_flags(only=("models",))],
    allow_unvalidated: Annotated[
        bool,
        Option(
            "--allow-unvalidated",
            help="Accept models that are simulated, not validated, or no better than chance.",
        ),
    ] = False,
    simulated: Annotated[
        bool,
        Option(
            "--simulated",
            help="Make a rehearsal, to be filled by 'study simulate'. Without --pilot, its "
            "pilots are simulated too.",
        ),
    ] = False,
    seed: Annotated[
        int | None, Option(metavar="N", min=0, help="For a rehearsal, the seed of the allocation.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Create a study: fix its protocol, draw the allocation, and write its key."""
    # The function checks these, so they go to it as they were typed.
    as_typed: dict[str, Any] = {"sham": sham, "ratio": _pairs(ratio, "--ratio", "real=2")}
    strata = {
        factor: [level.strip() for level in levels.split(",")]
        for factor, levels in _pairs(stratum, "--stratum", "sex=f,m").items()
    }
    with progress_bar() as progress:
        created = rtsource.study_create(
            folder,
            config=config,
            participants=participants,
            sessions=sessions,
            key=key,
            control=control,
            arm=_pairs(arm, "--arm", "theta=control:theta"),
            stratum=strata,
            outcome=_pairs(outcome, "--outcome", "HADS=lower"),
            follow_up=follow_up or (),
            primary=primary,
            open_label=open_label,
            pilot=pilot or (),
            plugin_models=models,
            allow_unvalidated=allow_unvalidated,
            simulated=simulated,
            seed=seed,
            progress=progress,
            **as_typed,
        )
    print_result(created, as_json=as_json)
    if not as_json:
        print(f"Give {key} to somebody outside the study. If it is lost, so are the results.")


def enroll(
    folder: Folder,
    participant: ParticipantId,
    stratum: Annotated[
        list[str] | None,
        Option(
            metavar="FACTOR=LEVEL",
            help="This participant's level of a factor that the study balances, as in sex=f. "
            "Repeatable.",
        ),
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Enrol a participant. Their arm is shown only in an open-label study."""
    levels = _pairs(stratum, "--stratum", "sex=f")
    print_result(rtsource.study_enroll(folder, participant, stratum=levels), as_json=as_json)


def status(folder: Folder, as_json: options.AsJson = False) -> None:
    """Show the design and each participant's progress."""
    found = rtsource.study_status(folder)
    if as_json:
        print_result(found, as_json=True)
        return
    progress = found.pop("progress")
    print_result(found, as_json=False)
    if progress:
        print()
        print_table(list(progress[0]), [list(row.values()) for row in progress])


def guess(
    folder: Folder,
    participant: ParticipantId,
    arm: Annotated[
        str,
        Option(metavar="real|sham|unsure", help="The arm that they think the participant is in."),
    ],
    confidence: Annotated[
        int | None, Option(metavar="0-100", help="How sure they are, in percent.")
    ] = None,
    strategies: Annotated[
        str, Option(metavar="TEXT", help="What the participant did to succeed, in their own words.")
    ] = "",
    by: Annotated[
        str, Option(metavar="participant|operator", help="Whose guess this is.")
    ] = "participant",
) -> None:
    """After a session, record which arm the participant thinks they are in."""
    rtsource.study_guess(
        folder, participant, arm=arm, confidence=confidence, strategies=strategies, by=by
    )
    print("The guess is recorded.")


def withdraw(folder: Folder, participant: ParticipantId, reason: Reason) -> None:
    """Record that a participant has left. Their data so far stay in the results."""
    rtsource.study_withdraw(folder, participant, reason=reason)
    print("The withdrawal is recorded.")


def outcomes(
    folder: Folder,
    table: Annotated[
        Path,
        Argument(
            metavar="TABLE",
            help="A table with a column 'participant', a column for each outcome, and "
            "optionally a column 'time'.",
        ),
    ],
    reason: Annotated[
        str,
        Option(
            metavar="TEXT",
            help="The reason, if the table corrects scores that were entered before.",
        ),
    ] = "",
    as_json: options.AsJson = False,
) -> None:
    """Enter scores, such as a questionnaire's, from a table.

    A blank cell changes nothing. To take a stored score back, write remove in its cell.
    """
    print_result(rtsource.study_outcomes(folder, table, reason=reason), as_json=as_json)


def declare(
    folder: Folder,
    outcome: Outcomes = None,
    follow_up: FollowUps = None,
    as_json: options.AsJson = False,
) -> None:
    """Add an outcome's direction, or a follow-up, that the study was created without."""
    directions = _pairs(outcome, "--outcome", "HADS=lower")
    declared = rtsource.study_declare(folder, outcome=directions, follow_up=follow_up or ())
    print_result(declared, as_json=as_json)


def adverse_event(
    folder: Folder,
    participant: ParticipantId,
    text: Annotated[str, Option("--text", metavar="TEXT", help="What happened, and when.")],
    serious: Annotated[
        bool, Option("--serious", help="Record it as a serious adverse event.")
    ] = False,
) -> None:
    """Record an adverse event."""
    rtsource.study_adverse_event(folder, participant, text=text, serious=serious)
    print("The adverse event is recorded.")


def exclude(
    folder: Folder,
    session: Annotated[str, Argument(metavar="SESSION", help="The name of the session's folder.")],
    reason: Reason,
) -> None:
    """Take a session out of the results, such as one that is lost."""
    rtsource.study_exclude(folder, session, reason=reason)
    print("The exclusion is recorded.")


def erase(
    folder: Folder,
    participant: ParticipantId,
    reason: Annotated[
        str,
        Option(metavar="TEXT", help="The reason. It stays in the log, so write nothing personal."),
    ],
    as_json: options.AsJson = False,
) -> None:
    """Delete a participant's sessions, scores and comments for good.

    Their code keeps its place in the allocation, so that nobody else's arm changes.
    """
    print_result(rtsource.study_erase(folder, participant, reason=reason), as_json=as_json)


def merge(folder: Folder, as_json: options.AsJson = False) -> None:
    """Merge the logs, after two computers changed a synced study at once."""
    print_result({"taken_in": rtsource.study_merge(folder)}, as_json=as_json)


def export(
    folder: Folder,
    out: Annotated[Path, Option("--out", metavar="DIR", help="A new folder for the data set.")],
    as_json: options.AsJson = False,
) -> None:
    """Write the sessions that count, the participants and their scores as one BIDS data set."""
    with progress_bar() as progress:
        written = rtsource.study_export(folder, out=out, progress=progress)
    print_result({"written": written}, as_json=as_json)


def accept_version(folder: Folder, reason: Reason) -> None:
    """Let the study go on under a release that computes the feedback differently."""
    rtsource.study_accept_version(folder, reason=reason)
    print("The decision is recorded.")


def unblind(
    folder: Folder,
    key: Key,
    participant: Annotated[
        str | None,
        Option(metavar="ID", help="Reveal only this participant's arm. The study then goes on."),
    ] = None,
    reason: Annotated[
        str, Option(metavar="TEXT", help="The reason. It is required while sessions are still due.")
    ] = "",
    as_json: options.AsJson = False,
) -> None:
    """Reveal the arms, which ends the study and is logged. Enter every score first."""
    arms = rtsource.study_unblind(folder, key=key, participant=participant, reason=reason)
    print_result({"arms": arms}, as_json=as_json)


def authorize(folder: Folder, key: Key) -> None:
    """Let this account or computer run a study that was created on another."""
    rtsource.study_authorize(folder, key=key)
    print("This account can now run the study's sessions.")


def simulate(
    folder: Folder,
    learning: Annotated[
        float,
        Option(
            metavar="X",
            help="How fast the simulated people learn from feedback, from 0 (not at all) to 10.",
        ),
    ] = 1.0,
    seed: options.Seed = 0,
    cap: Annotated[
        str | None,
        Option(
            metavar="RECORDING|A,B,...",
            help="The electrodes to simulate. A recording gives its electrodes and its sampling "
            "rate.",
        ),
    ] = None,
    scores: Annotated[
        bool, Option("--scores", help="Make up scores of the declared outcomes too.")
    ] = False,
    trust_code: Annotated[
        bool,
        Option("--trust-code", help="Allow the Python code that is stored in the study to run."),
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Fill a rehearsal with simulated participants."""
    with progress_bar() as progress:
        summary = rtsource.study_simulate(
            folder,
            learning=learning,
            seed=seed,
            cap=_file_or_names(cap) if cap else None,
            scores=scores,
            trust_code=trust_code,
            progress=progress,
        )
    print_result(summary, as_json=as_json)


def _file_or_names(text: str) -> Path | list[str]:
    if "," not in text or Path(text[:255]).exists():
        return Path(text)
    return text.split(",")


def _pairs(texts: Sequence[str] | None, flag: str, example: str) -> dict[str, str]:
    """Return the values of a repeatable ``NAME=VALUE`` flag."""
    found = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value) or name in found:
            raise ConfigError(f"{flag} {text}: give each name once, as in {flag} {example}.")
        found[name] = value
    return found
