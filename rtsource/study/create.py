"""Freezing a protocol and drawing the allocation."""

import json
import logging
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rtsource.config.course_stages import in_later_stages
from rtsource.config.feature_checks import feature_mistakes
from rtsource.config.feature_tables import defined_features
from rtsource.config.load import stored_config
from rtsource.config.protocol_checks import formulas
from rtsource.config.recorded import recorded_config
from rtsource.config.schema import Config
from rtsource.core.errors import ConfigError, DataError
from rtsource.core.files import check_writable, replacing
from rtsource.core.settings import settings_error
from rtsource.io.model_file import hash_file, read_model
from rtsource.methods.registry import method_of_feature, method_of_model
from rtsource.protocol.formula import Formula, unknown_features
from rtsource.store.format import hash_fields
from rtsource.store.sealing import StudyKey, encrypt
from rtsource.study.control import control_mistakes, phase_control_mistakes, yoked_mistakes
from rtsource.study.donors import Donor, pack_pilot_features, read_donors
from rtsource.study.ledger.allocation import SECRET_BYTES
from rtsource.study.ledger.design import RECORD_FILE, StudyDesign, StudyRecord, hash_protocol
from rtsource.study.ledger.keys import store_run_key
from rtsource.study.ledger.log import Log, append_entries, new_entry, now
from rtsource.study.sham import yoked_features
from rtsource.study.shaping import study_shaping_mistakes
from rtsource.study.study import ALLOCATION_FILE, Study, binding, donor_file, keep_model

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Proposal:
    """A study before it is created.

    Attributes
    ----------
    key_path
        Where to write the study key; None if the caller hands it out in another way. That may
        fail, so no session can then be held until the key has been shown again.
    config
        The resolved config, as JSON values.
    pilots
        Sessions of that config, or folders of them, for a yoked sham to replay.
    seed
        Fixes the allocation, which only a simulated study allows.
    """

    folder: Path
    key_path: Path | None
    design: StudyDesign
    config: Mapping[str, Any]
    models: Mapping[str, Path] = field(default_factory=dict)
    pilots: Sequence[Path] = ()
    simulated: bool = False
    seed: int | None = None
    key: StudyKey = field(default_factory=StudyKey)


def check_proposal(proposal: Proposal) -> None:
    """List every mistake that can be found without the pilots."""
    mistakes = [*_place_mistakes(proposal), *dict.fromkeys(_design_mistakes(proposal))]
    if mistakes:
        raise settings_error(f"Study {proposal.folder.name}", mistakes)
    if proposal.key_path:
        check_writable(proposal.key_path)


def create_study(proposal: Proposal) -> Study:
    """Check everything, then write the key and the folder. Nobody is enrolled yet."""
    check_proposal(proposal)
    folder = proposal.folder
    design = proposal.design
    donors = _donors(proposal) if design.n_yoked else []
    key = proposal.key
    fields: dict[str, Any] = {
        "design": design.model_dump(mode="json"),
        "config": dict(proposal.config),
        "models": {kind: hash_file(path) for kind, path in proposal.models.items()},
    }
    record = StudyRecord(
        **fields,
        name=folder.resolve().name,
        created=now(),
        simulated=proposal.simulated,
        donors={donor.name: len(donor.sessions) for donor in donors},
        protocol_hash=hash_protocol(fields),
        public_key=key.public_key,
    )
    rng = random.SystemRandom() if proposal.seed is None else random.Random(proposal.seed)
    secrets = {ALLOCATION_FILE: rng.randbytes(SECRET_BYTES)}
    for number, donor in enumerate(donors):
        for session, tapes in enumerate(donor.sessions):
            secrets[donor_file(number, session)] = pack_pilot_features(tapes)

    if proposal.key_path:
        store_run_key(key)
    for name, contents in secrets.items():
        with replacing(folder / name) as partial:
            partial.write_bytes(encrypt(key.run_key, contents, binding(record.protocol_hash, name)))
    for path in proposal.models.values():
        keep_model(folder, path)
    text = record.model_dump_json(indent=1)
    first = new_entry("created", protocol_hash=record.protocol_hash)
    append_entries(folder, Log([]), origin=hash_fields(json.loads(text)), entries=[first])
    if proposal.key_path:
        key.save(proposal.key_path)
    with replacing(folder / RECORD_FILE) as partial:  # last, as it makes the folder a study
        partial.write_text(text, encoding="utf-8")
    return Study(folder)


def check_model(path: Path, kind: str, *, allow_unvalidated: bool) -> None:
    """Refuse a model that is damaged, or that nothing shows to measure a real brain."""
    caveat = method_of_model(kind).caveat(read_model(path, kind).manifest)
    if caveat and not allow_unvalidated:
        raise ConfigError(
            f"{path.name} is not fit for a study. {caveat} Use another, or create the study with "
            "`allow_unvalidated=True`."
        )


def _place_mistakes(proposal: Proposal) -> Iterator[str]:
    folder = proposal.folder
    key_path = proposal.key_path
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        yield f"{folder} exists already. Choose a new folder."
    if key_path and key_path.exists():
        yield f"`key=`: {key_path} exists, and may be another study's key. Choose a new file."
    if key_path and key_path.resolve().is_relative_to(folder.resolve()):
        yield "`key=`: in the study's folder it would unblind everybody. Put it elsewhere."


def _sham_mistakes(config: Config, design: StudyDesign) -> Iterator[str]:
    """Yield what would set a sham arm apart, in the protocol as written and in each later stage."""

    def of_stage(staged: Config) -> list[str]:
        found = [text for control in design.controls for text in control_mistakes(staged, control)]
        if design.n_yoked:
            found += yoked_mistakes(staged)
        return found

    first = of_stage(config)
    yield from first
    for key, staged in in_later_stages(config).items():
        yield from (f"{key}: {text}" for text in of_stage(staged) if text not in first)


def _design_mistakes(proposal: Proposal) -> Iterator[str]:
    design = proposal.design
    config = stored_config(proposal.config, proposal.folder.name)
    if not any(block.kind == "feedback" for block in config.schedule):
        yield "blocks: a study's protocol needs a feedback block. See 'rtsource preset'."
    if proposal.seed is not None and not proposal.simulated:
        yield "`seed=`: it would let anyone work out the arms. Only a rehearsal takes one."
    yield from _sham_mistakes(config, design)
    yield from phase_control_mistakes(config, design.arms)
    if proposal.pilots and not design.n_yoked:
        yield "`pilot=`: only a yoked sham replays pilots. Leave them out."
    yield from study_shaping_mistakes(config, design)
    if (proposal.config.get("norms") or {}).get("age") is not None:
        yield "norms.age: in a study, everybody would be given that age. Remove it."
    yield from map(str, feature_mistakes(config))
    if not config.stages:  # a plug-in's features can have any name
        known = defined_features(config)
        wanted = formulas(config.feedback, config.blocks)
        wanted |= {f"The control {control}": Formula(control) for control in design.controls}
        for key, formula in wanted.items():
            # A method's features depend on the cap and the models, so each session checks those.
            names = [name for name in formula.inputs if not method_of_feature(name)]
            yield from map(str, unknown_features(key, names, known))
    for kind, path in proposal.models.items():
        try:
            check_model(path, kind, allow_unvalidated=design.allow_unvalidated)
        except ConfigError as error:
            yield f"`{kind}=`: {error}"


def _donors(proposal: Proposal) -> list[Donor]:
    features = yoked_features(recorded_config(proposal.config))
    donors = read_donors(proposal.pilots, proposal.config, features, rehearsal=proposal.simulated)
    if not donors:
        raise DataError(
            "A yoked sham has nothing to yoke to. Record pilot sessions with this protocol "
            "and give them with `pilot=`. Or let the sham arm train another feature, with "
            '`sham="control"` and `control=`.'
        )
    fakes = [donor.name for donor in donors if donor.simulated]
    if fakes and not proposal.simulated:
        raise DataError(
            f"Pilot {fakes[0]} is simulated. Record real pilots, or create a rehearsal with "
            "`simulated=True`."
        )
    n_sham = proposal.design.n_yoked
    if len(donors) < n_sham:
        logger.warning(
            "There are fewer pilots (%d) than sham participants (%d), so some will get the "
            "same feedback. Somebody who records the feedback outlet could tell the arm "
            "by that. One pilot for each prevents it.",
            len(donors),
            n_sham,
        )
    return donors
