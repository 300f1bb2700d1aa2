"""Install rtsource in a fresh environment, and use it from an empty folder as a new user would.

python scripts/check_install.py WHEEL_OR_GIT_URL [--lowest]

It needs uv. With --lowest, each dependency has the lowest version that is declared.
"""

import json
import os
import subprocess
import sys
import tempfile
from importlib.metadata import distributions
from pathlib import Path

ESTIMATORS = {"bands", "efp", "amica", "sources"}


def install(environment, source, lowest):
    uv = [sys.executable, "-m", "uv", "-q"]
    subprocess.run(
        [*uv, "venv", "--python", os.environ.get("PYTHON", sys.executable), environment], check=True
    )
    add = [*uv, "pip", "install", "--python", environment]
    if not lowest:
        return subprocess.run([*add, source], check=True)
    subprocess.run([*add, "--no-deps", source], check=True)
    (own,) = distributions(
        name="rtsource", path=[str(p) for p in environment.rglob("site-packages")]
    )
    needs = [need for need in own.requires if "extra ==" not in need]
    return subprocess.run([*add, "--resolution", "lowest-direct", *needs], check=True)


def check(source, lowest):
    with tempfile.TemporaryDirectory() as scratch:
        environment = Path(scratch, "venv")
        empty = Path(scratch, "empty")
        install(environment, source, lowest)
        empty.mkdir()
        programs = environment / ("Scripts" if os.name == "nt" else "bin")

        def rtsource(*arguments):
            variables = os.environ | {"RTSOURCE_CACHE": str(Path(scratch, "cache"))}
            command = [programs / "rtsource", *arguments]
            return subprocess.check_output(command, cwd=empty, env=variables, timeout=400)

        rtsource("demo", "--no-browser", "--seconds", "8", "--name", f"install-{os.getpid()}")
        (session,) = (empty / "rtsource-sessions").iterdir()
        summary = json.loads(rtsource("replay", session, "--verify", "--json"))
        rtsource("report", session, "--out", "report.html")
        for kind in ("bids", "edf", "fif", "xdf") if lowest else ():
            rtsource("export", session, "--format", kind, "--out", f"export.{kind}")
            rtsource("inspect", f"export.{kind}")
    if ESTIMATORS - {*summary["estimators"]} or not summary["valid_fraction"]:
        sys.exit(f"The demo ran, but not whole: {summary}")
    print(f"From {source}, the demo ran {', '.join(summary['estimators'])}.")


if __name__ == "__main__":
    check(sys.argv[1], "--lowest" in sys.argv)
