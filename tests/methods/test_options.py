"""A keyword of a trainer reaches its command and its HTTP job, with no second declaration."""

import pickle
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import pytest
import typer.main
from pydantic import ValidationError
from typer.testing import CliRunner

import rtsource
from rtsource.cli.tree import build_app
from rtsource.core.progress import no_progress
from rtsource.interface.commands import Commands, Given
from rtsource.interface.keyword_flags import KeywordsOf
from rtsource.methods.amica.request import AmicaJob
from rtsource.methods.amica.training.settings import AmicaTraining
from rtsource.methods.efp.request import EfpJob
from tests.commands import succeed


def smooth(
    path,
    *,
    width_s: float = 0.5,
    band_hz: tuple[float, float] = (1.0, 40.0),
    picks: Sequence[str] | None = None,
    detrend: bool = True,
):
    """Stand for a trainer.

    Parameters
    ----------
    width_s
        The kernel's width. It needs
        ``detrend=False``.
    band_hz, picks, detrend
        Others.
    """


@pytest.fixture
def smoothing():
    received = {}

    def command(given: Annotated[Given, KeywordsOf(f"{__name__}:smooth")]):
        received.update(given)

    commands = Commands("")
    commands.add("smooth", command)
    return commands.root, received


def test_a_keyword_becomes_a_flag_with_its_explanation_and_its_default(smoothing):
    options = {option.name: option for option in typer.main.get_command(smoothing[0]).params}
    width = options["width_s"]
    assert (width.opts, width.metavar) == (["--width"], "S")
    assert width.help == "The kernel's width. It needs --no-detrend. [default: 0.5]"
    assert options["band_hz"].help == "Others. [default: 1 40]"


def test_a_command_gets_only_the_flags_that_were_given_under_their_keywords(smoothing):
    app, received = smoothing
    outcome = CliRunner().invoke(app, ["--band", "8", "12", "--picks", "C3, C4", "--no-detrend"])
    assert outcome.exit_code == 0
    assert received == {"band_hz": (8.0, 12.0), "picks": ("C3", "C4"), "detrend": False}


def test_a_trainers_help_shows_the_default_that_its_settings_have():
    shown = " ".join(succeed("train", "amica", "--help").stdout.split())
    assert f"The most iterations. [default: {AmicaTraining(models=1).max_iter}]" in shown


def test_commands_that_were_not_typed_are_listed_with_their_help():
    def listed(app):
        train = typer.main.get_command(app).commands["train"]
        return {name: command.help for name, command in train.commands.items()}

    assert listed(build_app(typed=["train", "--help"])) == listed(build_app())


def test_no_default_is_typed_into_a_commands_help():
    package = Path(rtsource.__file__).parent
    sources = [*package.glob("methods/**/*.py"), *package.glob("cli/**/*.py")]
    sources.append(package / "engine" / "spec.py")
    assert [path.name for path in sources if "[default:" in path.read_text("utf-8")] == []


def test_a_job_passes_its_options_to_the_trainer(tmp_path):
    raw, _ = rtsource.simulate_raw(30, channels=["C3", "C4", "O1", "O2"], sfreq=125)
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    job = AmicaJob(name="m", sessions=["a"], models=1, max_iter=4, preset="paper", reject_rounds=0)
    sent = pickle.loads(pickle.dumps(job))
    model = sent.train({"a": tmp_path / "a_raw.fif"}, tmp_path, no_progress)
    settings = model.file.manifest.details["settings"]
    # One term is the paper's, which a default of the job must not override.
    assert (settings["max_iter"], settings["reject_rounds"], settings["terms"]) == (4, 0, 1)


def test_a_job_is_refused_at_once_past_an_options_limit():
    with pytest.raises(ValidationError, match="max_iter"):
        AmicaJob(name="m", sessions=["a"], models=1, max_iter=0)


@pytest.mark.parametrize("job", [AmicaJob, EfpJob])
def test_a_job_takes_no_path_and_no_address(job):
    local = r"out|config|montage|adapt|derivatives|region|scheduler"
    assert [name for name in job.model_fields if re.fullmatch(local, name)] == []
    assert job.model_json_schema()["properties"]["seed"]["description"].startswith("The seed")
