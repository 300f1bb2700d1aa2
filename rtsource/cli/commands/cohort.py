"""``cohort``: any trainer or analysis over many participants."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtsource.interface import options
from rtsource.interface.printing import print_result, progress_bar


def cohort(
    participants: Annotated[
        Path,
        Argument(
            metavar="BIDS_FOLDER|TABLE",
            help="The participants: a BIDS data set, or a table of their recordings.",
        ),
    ],
    command: Annotated[
        list[str],
        Argument(
            metavar="COMMAND [OPTIONS]",
            help="What to run for each participant, without its input and its output.",
        ),
    ],
    out: Annotated[
        Path,
        Option(
            metavar="DIR",
            help="The folder for the results. Each participant gets a folder within it.",
        ),
    ],
    task: Annotated[
        str | None, Option(metavar="NAME", help="Take only the recordings of this BIDS task.")
    ] = None,
    workers: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            max=10_000,
            help="How many participants to work on at once. By default it is one for each core, "
            "or 20 on Slurm.",
        ),
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Work on this Dask scheduler's workers.")
    ] = None,
    slurm: Annotated[
        str | None, Option(metavar="PARTITION", help="Work in Slurm jobs on this partition.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Train or analyse for every participant, here or on a cluster.

    TABLE has a row for each recording, with the columns subject and eeg. In an option of COMMAND,
    {column} is replaced by the participant's cell in that column. If you run the command again,
    it skips the participants who are finished. For example:

    rtsource cohort people.tsv train amica --models 3 --out states
    """
    from rtsource.cohort.run import RESULTS_FILE, run_cohort
    from rtsource.cohort.tasks import make_tasks
    from rtsource.core.errors import DataError
    from rtsource.io.participants import read_participants

    tasks = make_tasks(read_participants(participants, task), command, out)
    with progress_bar() as progress:
        outcomes = run_cohort(
            tasks, out, workers=workers, scheduler=scheduler, slurm=slurm, progress=progress
        )
    failed = {outcome.subject: outcome.error for outcome in outcomes if outcome.status == "failed"}
    statuses = [outcome.status for outcome in outcomes]
    result = {
        "done": statuses.count("done"),
        "skipped": statuses.count("skipped"),
        "failed": failed,
        "results": out / RESULTS_FILE,
    }
    print_result(result, as_json=as_json)
    if failed:
        name, error = next(iter(failed.items()))
        raise DataError(
            f"{len(failed)} of {len(outcomes)} participants failed, first {name}: {error}\n"
            "Cure that and run the same command again; finished work is skipped."
        )
