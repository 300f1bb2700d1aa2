"""Parameters that several commands share, so that they read and behave alike everywhere."""

from pathlib import Path
from typing import Annotated

from typer import Option

from rtsource.interface.commands import Given, Group
from rtsource.interface.flags import HEADER, PART

Header = Annotated[Given, Group(**HEADER)]
Reading = Annotated[Given, Group(**PART, **HEADER)]
Seed = Annotated[int, Option("--seed", min=0, metavar="N", help="The seed of all random choices.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
ModelOut = Annotated[Path, Option("--out", metavar="MODEL", help="The model file to write.")]
