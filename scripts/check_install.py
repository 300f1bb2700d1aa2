"""Install rtsource in a fresh environment of this Python, and run the demo from an empty folder.

python scripts/check_install.py WHEEL_OR_GIT_URL
"""

import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ESTIMATORS = {"bands", "efp", "amica", "sources"}


def check(source):
    with tempfile.TemporaryDirectory() as scratch:
        environment, empty = Path(scratch, "venv"), Path(scratch, "empty")
        venv.create(environment, with_pip=True)
        empty.mkdir()
        programs = environment / ("Scripts" if os.name == "nt" else "bin")
        install = [programs / "python", "-m", "pip", "install", "-q", "--no-compile", source]
        subprocess.run(install, check=True)

        def rtsource(*arguments):
            variables = os.environ | {"RTSOURCE_CACHE": str(Path(scratch, "cache"))}
            command = [programs / "rtsource", *arguments]
            return subprocess.check_output(command, cwd=empty, env=variables, timeout=400)

        rtsource("demo", "--no-browser", "--seconds", "8", "--name", f"install-{os.getpid()}")
        (session,) = (empty / "rtsource-sessions").iterdir()
        summary = json.loads(rtsource("replay", session, "--verify", "--json"))
        rtsource("report", session, "--out", "report.html")
    if ESTIMATORS - {*summary["estimators"]} or not summary["valid_fraction"]:
        sys.exit(f"The demo ran, but not whole: {summary}")
    print(f"Python {sys.version.split()[0]}: the demo ran {', '.join(summary['estimators'])}.")


if __name__ == "__main__":
    check(sys.argv[1])
