"""Reading a study's log, whichever format began it."""

from pathlib import Path

from rtsource.study.ledger.design import StudyRecord
from rtsource.study.ledger.log import Log, read_log
from rtsource.study.ledger.migration import is_migrated, migrate_log


def read_study_log(folder: Path, record: StudyRecord, origin: str) -> Log:
    """Return the log of the study whose record has the hash ``origin``, or refuse it."""
    if record.format_version == 1 and not is_migrated(folder):
        return migrate_log(
            folder,
            origin=origin,
            protocol_hash=record.protocol_hash,
            n_places=record.design.participants,
        )
    return read_log(folder, origin)
