"""The ``rtsource`` command: it runs what was typed, and turns mistakes into exit status 2."""

import io
import logging
import sys
from collections.abc import Sequence
from contextlib import ExitStack

from rtsource.core.errors import RtsourceError
from rtsource.core.garbage import collect_garbage_rarely
from rtsource.core.mistakes import SettingsError
from rtsource.interface.flags import flag_name, spell_flags
from rtsource.interface.printing import printable
from rtsource.session.process import engine_in_reserve

_MISTAKE_STATUS = 2
_INTERRUPTED_STATUS = 130


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return spell_flags(super().format(record))


def main() -> None:
    """Run the command line."""
    collect_garbage_rarely()
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter())
    logging.basicConfig(handlers=[handler])
    logging.getLogger("rtsource").setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a Windows pipe cannot hold every name
    try:
        _run_command(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED_STATUS)
    except SettingsError as error:
        _refuse(_with_typed_flags(error))
    except RtsourceError as error:
        _refuse(str(error))
    except MemoryError:
        _refuse("This machine's memory is full. Close other programs, or use a shorter part.")
    except OSError as error:
        _refuse(f"{error}. Check that the path exists, and that you may use it.")


def _run_command(typed: Sequence[str]) -> None:
    with ExitStack() as stack:
        # The engine takes longest to load, so it starts before the options have even been read.
        if typed[:1] == ["run"] and "--help" not in typed:
            stack.enter_context(engine_in_reserve())
        from rtsource.cli.tree import build_app

        build_app(typed)(prog_name="rtsource")


def _with_typed_flags(error: SettingsError) -> str:
    """Return the message, with each wrong option under the flag that was typed for it."""
    typed = {argument.partition("=")[0] for argument in sys.argv}
    message = str(error)
    for mistake in error.mistakes:
        flag = flag_name(mistake.key)
        if mistake.key and flag in typed:
            message = message.replace(f"- {mistake.key}:", f"- {flag}:")
    return message


def _refuse(message: str) -> None:
    lines = "\n".join(map(printable, spell_flags(message).splitlines()))
    print(f"Error: {lines}", file=sys.stderr)
    sys.exit(_MISTAKE_STATUS)
