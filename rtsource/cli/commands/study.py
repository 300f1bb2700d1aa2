"""``rtsource study``: a randomised study."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rtsource.cli.session_options import session_flags
from rtsource.cli.study_design import arm_values, pairs
from rtsource.interface import options
from rtsource.interface.commands import Commands, Given
from rtsource.interface.printing import print_result, print_table, progress_bar

if TYPE_CHECKING:
    from rtsource.core.signal import Signal
    from rtsource.study.study import Study

Folder = Annotated[Path, Argument(metavar="STUDY", help="The study's folder.")]
ParticipantId = Annotated[str, Argument(metavar="ID", help="The participant's code, such as P01.")]
Key = Annotated[Path, Option("--key", metavar="FILE", help="The study key.")]
Reason = Annotated[str, Option("--reason", metavar="TEXT", help="Why. The report shows it.")]


def add_commands(commands: Commands) -> None:
    commands.add_group("study", "Allocation, progress and unblinding of a controlled study.")
    daily = create, enroll, status, guess, withdraw, outcomes, unblind
    for command in (*daily, exclude, accept_version, authorize, simulate):
        commands.add(f"study {command.__name__.replace('_', '-')}", command)


def create(
    folder: Folder,
    config: Annotated[str, Option(metavar="FILE_OR_PRESET", help="The protocol to freeze.")],
    participants: Annotated[int, Option(metavar="N", help="In all arms together.")],
    sessions: Annotated[int, Option(metavar="N", help="For each participant.")],
    key: Annotated[
        Path, Option(metavar="FILE", help="Where to write the key; give it to an outsider.")
    ],
    sham: Annotated[
        str | None, Option(metavar="yoked|control", help="The kind of sham. [default: yoked]")
    ] = None,
    arm: Annotated[
        list[str] | None,
        Option(metavar="NAME=real|yoked|control:FEATURE", help="In place of --sham. Repeatable."),
    ] = None,
    ratio: Annotated[
        list[str] | None, Option(metavar="NAME=N", help="An arm's share. Repeatable. [default: 1]")
    ] = None,
    stratum: Annotated[
        list[str] | None, Option(metavar="FACTOR=A,B", help="Balance within these. Repeatable.")
    ] = None,
    open_label: Annotated[
        bool, Option("--open-label", help="Hide no arm. A study of one arm never does.")
    ] = False,
    primary: Annotated[
        str | None, Option(metavar="OUTCOME", help="What decides it. [default: success or gain]")
    ] = None,
    pilot: Annotated[
        list[Path] | None,
        Option(metavar="PATH", help="A session to yoke to, or a folder of them. Repeatable."),
    ] = None,
    control: Annotated[
        str | None, Option(metavar="FEATURE", help="What a control sham trains instead.")
    ] = None,
    *,
    models: Annotated[Given, session_flags(only=("models",))],
    allow_unvalidated: Annotated[
        bool,
        Option("--allow-unvalidated", help="Take models that are simulated or at chance level."),
    ] = False,
    simulated: Annotated[
        bool, Option("--simulated", help="A rehearsal; with no --pilot, pilots are simulated.")
    ] = False,
    seed: Annotated[
        int | None, Option(metavar="N", min=0, help="Fixes a rehearsal's allocation.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Freeze a protocol, draw the allocation and write the key."""
    from rtsource.config.load import load_config
    from rtsource.core.settings import parse_settings
    from rtsource.study.create import Proposal, create_study
    from rtsource.study.ledger.design import StudyDesign

    fields = {
        "participants": participants,
        "sessions": sessions,
        "arms": (arms := arm_values(arm, ratio, sham, control)),
        "strata": {
            factor: [level.strip() for level in levels.split(",")]
            for factor, levels in pairs(stratum, "--stratum", "sex=f,m").items()
        },
        "open_label": open_label or len(arms) == 1,
        "primary": primary,
        "allow_unvalidated": allow_unvalidated or simulated,
    }
    design = parse_settings(StudyDesign, fields, "The command")
    frozen = load_config(config).model_dump(mode="json")
    proposal = Proposal(folder, key, design, frozen, models, pilot or (), simulated, seed)
    if simulated and design.n_yoked and not pilot:
        from rtsource.study.rehearsal import create_with_simulated_pilots

        with progress_bar() as progress:
            study = create_with_simulated_pilots(proposal, progress)
    else:
        study = create_study(proposal)
    print_result({**_summary(study), "key": key}, as_json=as_json)
    if not as_json:
        print(f"Give {key} to somebody outside the study. If it is lost, so are the results.")


def enroll(
    folder: Folder,
    participant: ParticipantId,
    stratum: Annotated[
        list[str] | None, Option(metavar="FACTOR=LEVEL", help="Theirs. Repeatable.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Allocate the next participant. The arm is shown only in an open-label study."""
    from rtsource.study.study import Study

    study = Study(folder)
    person = study.enroll(participant, pairs(stratum, "--stratum", "sex=f"))
    places = {"number": person.place + 1, "of": study.record.design.participants}
    print_result(
        {"enrolled": person.id, **places, **({"arm": person.arm} if person.arm else {})},
        as_json=as_json,
    )


def status(folder: Folder, as_json: options.AsJson = False) -> None:
    """Show the design and each participant's progress."""
    from rtsource.study.study import Study

    study = Study(folder)
    columns = "participant", "sessions", "ended_early", "guesses", "channels", "state"
    running = study.sessions.running()
    rows = [
        (
            p.id,
            len(p.sessions),
            p.n_abandoned - (p.id in running),
            len(p.guesses),
            p.channels,
            "running" if p.id in running else "withdrawn" * bool(p.withdrawn),
        )
        for p in study.participants.values()
    ]
    if as_json:
        progress = [dict(zip(columns, row, strict=True)) for row in rows]
        print_result({**_summary(study), "progress": progress}, as_json=True)
        return
    print_result(_summary(study), as_json=False)
    if rows:
        print()
        print_table(columns, rows)


def guess(
    folder: Folder,
    participant: ParticipantId,
    arm: Annotated[str, Option(metavar="real|sham|unsure", help="The arm that they guess.")],
    confidence: Annotated[int | None, Option(metavar="0-100", help="How sure they are.")] = None,
    strategies: Annotated[str, Option(metavar="TEXT", help="What they did to succeed.")] = "",
    by: Annotated[str, Option(metavar="participant|operator", help="Who guesses.")] = "participant",
) -> None:
    """Record the guessed arm and the strategies used."""
    from rtsource.core.settings import parse_settings
    from rtsource.study.ledger.enrolment import Guess
    from rtsource.study.study import Study

    form = {"arm": arm, "confidence": confidence, "strategies": strategies, "by": by}
    Study(folder).record_guess(participant, parse_settings(Guess, form, "The form"))
    print("The guess is recorded.")


def withdraw(folder: Folder, participant: ParticipantId, reason: Reason) -> None:
    """Hold no more of a person's sessions. What they gave stays in the results."""
    from rtsource.study.study import Study

    Study(folder).withdraw(participant, reason)
    print("The withdrawal is recorded.")


def outcomes(
    folder: Folder,
    table: Annotated[Path, Argument(metavar="TABLE", help="With a column 'participant'.")],
    as_json: options.AsJson = False,
) -> None:
    """Add outcomes from outside, such as a questionnaire's scores."""
    from rtsource.study.scoring.outcomes import import_outcomes
    from rtsource.study.study import Study

    print_result({"outcomes": import_outcomes(Study(folder), table)}, as_json=as_json)


def exclude(
    folder: Folder,
    session: Annotated[str, Argument(metavar="SESSION", help="Its folder's name.")],
    reason: Reason,
) -> None:
    """Take a session out of the results, such as one that is lost."""
    from rtsource.study.study import Study

    Study(folder).exclude(session, reason)
    print("The exclusion is recorded.")


def accept_version(folder: Folder, reason: Reason) -> None:
    """Go on under this version of rtsource, which computes the feedback differently."""
    from rtsource.study.study import Study

    Study(folder).accept_version(reason)
    print("The decision is recorded.")


def unblind(
    folder: Folder,
    key: Key,
    participant: Annotated[
        str | None, Option(metavar="ID", help="Only this participant; the study goes on.")
    ] = None,
    reason: Annotated[str, Option(metavar="TEXT", help="Why, if sessions are still due.")] = "",
    as_json: options.AsJson = False,
) -> None:
    """Reveal the arms, which ends the study and is logged."""
    from rtsource.store.sealing import StudyKey
    from rtsource.study.study import Study

    arms = Study(folder).unblind(StudyKey.read(key), reason, participant)
    print_result({"arms": arms}, as_json=as_json)


def authorize(folder: Folder, key: Key) -> None:
    """Let this account run a study that was created elsewhere."""
    from rtsource.store.sealing import StudyKey
    from rtsource.study.study import Study

    Study(folder).authorize(StudyKey.read(key))
    print("This account can now run the study's sessions.")


def simulate(
    folder: Folder,
    learning: Annotated[
        float, Option(metavar="X", help="How fast people learn from feedback, from 0 to 10.")
    ] = 1.0,
    seed: options.Seed = 0,
    cap: Annotated[
        str | None,
        Option(metavar="RECORDING|A,B,...", help="Take these electrodes, and a recording's rate."),
    ] = None,
    trust_code: Annotated[
        bool, Option("--trust-code", help="Run the study's Python code.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Fill a rehearsal with simulated participants."""
    from rtsource.study.rehearsal import simulate_study
    from rtsource.study.study import Study

    signal = _cap(cap) if cap else None
    with progress_bar() as progress:
        simulate_study(folder, learning, seed, progress, cap=signal, trust_code=trust_code)
    print_result(_summary(Study(folder)), as_json=as_json)


def _cap(text: str) -> "Signal":
    from rtsource.core.signal import Signal
    from rtsource.io.channels.labels import standard_name
    from rtsource.store.opening import read_recording

    if "," not in text or Path(text[:255]).exists():
        return read_recording(text).signal
    return Signal(250.0, tuple(standard_name(name.strip()) for name in text.split(",")))


def _summary(study: "Study") -> dict[str, object]:
    record = study.record
    return {
        "study": record.name,
        "simulated": record.simulated,
        "protocol": record.config["name"],
        "protocol_hash": record.protocol_hash,
        **record.design.model_dump(exclude_none=True, exclude={"arms"}),
        "arms": {arm.name: f"{arm.description} ({arm.ratio})" for arm in record.design.arms},
        "pilots": len(record.donors),
        "enrolled": len(study.participants),
        "sessions_left": study.n_sessions_left,
        "unblinded": study.unblinded,
    }
