"""Plant a sample of small faults, one at a time, and list those that no test catches.

    python -m scripts.mutate rtsource/protocol --tests tests/protocol --out protocol.json

The faults are planted in a temporary copy of the checkout. For each, only the quickest tests that
run the changed line are tried, until one fails. If the file given with --out exists, its survivors
are tried again in place of a new sample.
"""

import argparse
import json
import os
import shutil
import sys
import tempfile
from collections import Counter
from dataclasses import asdict
from pathlib import Path

import grimp

from scripts.mutate.children import first_failure, in_child, survey_tests
from scripts.mutate.mutants import Mutant, draw_mutants, planted
from scripts.mutate.survey import Survey

ROOT = Path(__file__).resolve().parents[2]
_COPIED = ("rtsource", "tests", "scripts", "examples", "docs")
_PATIENCE_S = 300.0


def main() -> None:
    arguments = _parse_arguments()
    out = arguments.out.resolve()
    files = _python_files(arguments.paths)
    if out.exists():
        mutants = [Mutant(**fields) for fields in json.loads(out.read_text(encoding="utf-8"))]
    else:
        mutants = draw_mutants(ROOT, files, arguments.sample, arguments.seed)

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        copy = Path(folder).resolve()
        _move_into_a_copy(copy)
        survey = in_child(survey_tests, arguments.tests, files)
        imports = grimp.build_graph("rtsource", cache_dir=None)
        for mutant in mutants:
            if mutant.outcome == "caught":
                continue
            _try_mutant(mutant, copy, survey, imports, arguments.budget)
            out.write_text(json.dumps(list(map(asdict, mutants)), indent=1), encoding="utf-8")
            if mutant.outcome != "caught":
                print(f"{mutant.file}:{mutant.line}: {mutant.outcome}")
                print(f"  - {mutant.before.strip()}\n  + {mutant.after.strip()}", flush=True)
        os.chdir(ROOT)
    counts = Counter(mutant.outcome for mutant in mutants)
    print(f"Of {len(mutants)} mutants: " + ", ".join(f"{n} {name}" for name, n in counts.items()))


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("paths", nargs="+", type=Path, help="files or folders to mutate")
    parser.add_argument("--tests", nargs="+", required=True, help="files or folders of tests")
    parser.add_argument("--out", type=Path, required=True, help="keeps the mutants and outcomes")
    parser.add_argument("--sample", type=int, default=100, help="how many mutants (100)")
    parser.add_argument("--seed", type=int, default=0, help="which sample (0)")
    parser.add_argument("--budget", type=float, default=5.0, help="CPU seconds for a mutant (5)")
    return parser.parse_args()


def _python_files(paths: list[Path]) -> list[str]:
    files = []
    for path in paths:
        found = sorted(path.rglob("*.py")) if path.is_dir() else [path]
        files += [file.resolve().relative_to(ROOT).as_posix() for file in found]
    return files


def _move_into_a_copy(copy: Path) -> None:
    """Copy the checkout, and make this process and its children use the copy."""
    for name in _COPIED:
        shutil.copytree(ROOT / name, copy / name)
    shutil.copy(ROOT / "pyproject.toml", copy)
    os.chdir(copy)
    sys.path.insert(0, str(copy))
    os.environ["PYTHONPATH"] = os.pathsep.join(sys.path)
    # The children load libraries before conftest.py can set these.
    os.environ["LSLAPICFG"] = str(copy / "rtsource" / "lsl" / "loopback.cfg")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ["MNE_USE_NUMBA"] = "false"


def _try_mutant(
    mutant: Mutant, copy: Path, survey: Survey, imports: grimp.ImportGraph, budget_s: float
) -> None:
    if not mutant.find_line(copy):
        mutant.outcome = "gone"
        return
    tests = _within_budget(survey.tests_of(copy, mutant.file, mutant.line), survey, budget_s)
    if not tests:
        mutant.outcome = "uncovered"
        return
    module = mutant.file.removesuffix(".py").replace("/", ".")
    stale_modules = [module, *imports.find_downstream_modules(module)]
    with planted(copy, mutant):
        try:
            mutant.caught_by = in_child(first_failure, tests, stale_modules, timeout_s=_PATIENCE_S)
        except TimeoutError:
            mutant.outcome = "timed out"  # by an endless loop, or only by a busy machine
            return
        except EOFError:
            mutant.caught_by = "a crash"
    mutant.outcome = "caught" if mutant.caught_by else "survived"


def _within_budget(tests: list[str], survey: Survey, budget_s: float) -> list[str]:
    """Return the first test, and those of the others that the budget still allows."""
    chosen: list[str] = []
    for test in tests:
        if not chosen or survey.costs[test] <= budget_s:
            chosen.append(test)
            budget_s -= survey.costs[test]
    return chosen


if __name__ == "__main__":
    main()
