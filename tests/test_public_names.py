"""Every public name has a real signature, an explanation, and an Example that runs."""

import doctest
import inspect

import pytest
import typer.main

import rtsource
from rtsource.cli.tree import build_app
from rtsource.interface.keywords import explanations, keywords_of
from rtsource.methods.registry import model_kinds

NAMES = [name for name in rtsource.__all__ if not name.startswith("_")]
FUNCTIONS = [name for name in NAMES if inspect.isfunction(getattr(rtsource, name))]
# These need a stream, so their examples are among the tests of sessions.
LIVE = {"Acknowledgement", "Session", "SessionSpec", "Stimulus", "Update", "measure_loop"}
# A command's function has its words joined by an underscore, unless it is listed here.
FUNCTION_OF_COMMAND = {"efp score": "score_efp"}
# Options that say only where the command puts what the function returns.
OUTPUT_OPTIONS = {"as_json", "csv"}


def parameters_of(name):
    public = getattr(rtsource, name)
    if inspect.isclass(public) and issubclass(public, Exception):
        return {}
    return inspect.signature(public).parameters


def commands_with_a_function(command=None, words=()):
    command = command or typer.main.get_command(build_app())
    for word, inner in getattr(command, "commands", {}).items():
        yield from commands_with_a_function(inner, (*words, word))
    function = FUNCTION_OF_COMMAND.get(" ".join(words), "_".join(words).replace("-", "_"))
    if function in FUNCTIONS:
        yield function, command


COMMANDS = dict(commands_with_a_function())


@pytest.mark.parametrize(
    "name", sorted(set(NAMES) - LIVE | {"Session", "Stimulus", "Update", "measure_loop"})
)
def test_every_parameter_is_named_typed_and_explained(name):
    parameters = parameters_of(name)
    # Only the models of other packages' methods cannot be known beforehand.
    hidden = [p.name for p in parameters.values() if p.kind is p.VAR_KEYWORD]
    assert hidden in ([], ["plugin_models"])
    if hidden:
        assert {"amica", "efp", "emotion", "head"} <= parameters.keys()
    assert [p.name for p in parameters.values() if p.annotation is p.empty] == []
    explained = explanations(getattr(rtsource, name))
    assert [key for key in parameters if not explained.get(key)] == []
    if name in FUNCTIONS:
        assert [key for key in explained if key not in parameters] == []


def test_the_commands_that_are_functions_are_found():
    trainers = {"train_amica", "train_efp", "train_emotion", "score_efp"}
    assert COMMANDS.keys() >= {*trainers, "states", "localize", "contrast", "replay"}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_of_a_command_is_a_keyword_of_its_function(name):
    keywords = set(parameters_of(name))
    if "plugin_models" in keywords:
        keywords |= model_kinds().keys()
    options = {each.name for each in COMMANDS[name].params if each.param_type_name == "option"}
    assert options - keywords - OUTPUT_OPTIONS == set()


ABSENT = "absent.edf"
CALLS = {
    "read_raw": (ABSENT,),
    "simulate_raw": (1,),
    "train_amica": (ABSENT,),
    "states": (ABSENT,),
    "train_efp": (ABSENT,),
    "train_emotion": (ABSENT,),
    "train_norms": (ABSENT,),
    "assess": (ABSENT,),
    "localize": (ABSENT,),
    "contrast": (ABSENT,),
}


@pytest.mark.parametrize("name", CALLS)
def test_every_keyword_is_checked_before_any_file_is_read(name):
    """A keyword that no class of settings has would be ignored, and would pass here unrefused."""
    function = getattr(rtsource, name)
    needed = {"models": 2} if name == "train_amica" else {}
    for keyword in keywords_of(function).keys() - {"progress", "baseline", "bold"}:
        with pytest.raises(rtsource.RtsourceError, match="object"):
            function(*CALLS[name], **needed | {keyword: object()})


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_misspelt_keyword_is_refused_with_the_right_spelling(name):
    keyword = next(iter(parameters_of(name)))
    required = [p for p in parameters_of(name).values() if p.default is p.empty]
    arguments = [ABSENT for p in required if p.kind is p.POSITIONAL_OR_KEYWORD]
    with pytest.raises(rtsource.RtsourceError, match=f"Did you mean '{keyword}"):
        getattr(rtsource, name)(*arguments, **{f"{keyword}x": 1})


@pytest.mark.parametrize("name", sorted(set(NAMES) - LIVE))
def test_the_example_runs_and_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(
        inspect.cleandoc(getattr(rtsource, name).__doc__),
        globs={"rtsource": rtsource},
        name=name,
        filename=None,
        lineno=0,
    )
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    outcome = runner.run(example, out=report.append)
    assert outcome.attempted > 0, "Give its docstring a section Examples."
    assert outcome.failed == 0, "".join(report)
