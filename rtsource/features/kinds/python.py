"""A feature that the user's own function or stage computes."""

import re
from collections.abc import Iterator
from typing import Any, ClassVar

from pydantic import field_validator

from rtsource.core.errors import suggest
from rtsource.core.mistakes import Mistake
from rtsource.core.signal import Signal
from rtsource.core.stage import Stage
from rtsource.features.edges import band_in_words, resolve_hz
from rtsource.features.kinds.kind import Context, StageSource
from rtsource.features.kinds.measured import ElectrodeKind, Window


class PythonKind(ElectrodeKind):
    """The result of your own code, on the newest window of clean data.

    Attributes
    ----------
    band_hz
        A band to filter the EEG to before your code gets it, as ``[low, high]``.
    python
        The file and the function or class within it, as ``FILE.py:NAME``. The path counts from the
        protocol's folder.
    options
        Keyword arguments that your code is called with.
    window_s
        How many seconds of clean EEG your function gets in each call.
    """

    lowest_hz: ClassVar[float] = 0.0
    takes_samples_as_sent: ClassVar[bool] = True

    python: str
    options: dict[str, Any] = {}
    window_s: Window = 1.0

    @field_validator("python")
    @classmethod
    def _check_form(cls, python: str) -> str:
        if not re.fullmatch(r".+\.py:\w+", python):
            raise ValueError(f'give a file and a name, as in "mine.py:spread", not {python!r}.')
        return python

    @property
    def code_file(self) -> str:
        return self.python.rpartition(":")[0]

    @property
    def code_name(self) -> str:
        """The name of the function or the stage within its file."""
        return self.python.rpartition(":")[2]

    def words(self) -> str:
        if self.band_hz is None:
            return f"the result of {self.python}"
        return f"the result of {self.python} in {band_in_words(self.band_hz)}"

    def timing(self) -> str:
        return f"Python code with a window of {self.window_s:g} s"

    def mistakes(self, context: Context) -> Iterator[Mistake]:
        yield from super().mistakes(context)
        if self.inputs:
            text = "it cannot take personal values. Combine them with it in a formula."
            yield Mistake("python", text)
        text = self._code_mistake(context)
        if text:
            yield Mistake("python", text)

    def build(self, source: StageSource) -> Stage:
        from rtsource.features.user_code import UserCode
        from rtsource.features.user_feature import UserFeature

        def make_code(signal: Signal) -> UserCode:
            return UserCode(
                file=self.code_file,
                text=source.context.code[self.code_file],
                name=self.code_name,
                options=self.options,
                signal=signal,
            )

        band_hz = None
        if self.band_hz:
            band_hz = resolve_hz(self.band_hz, {})
        return UserFeature(
            source.signal,
            source.name,
            derivation=source.derive(None),
            band_hz=band_hz,
            window_s=self.window_s,
            make_code=make_code,
        )

    def _code_mistake(self, context: Context) -> str:
        from rtsource.features.user_code import defined_names

        file = self.code_file
        if file not in context.code:
            return f"there is no file {file}. Paths count from the protocol's folder."
        try:
            names = defined_names(file, context.code[file])
        except (SyntaxError, ValueError, RecursionError) as error:
            return f"{file} is not valid Python: {error}."
        if self.code_name not in names:
            return f"{file} has no function {self.code_name!r}.{suggest(self.code_name, names)}"
        return ""
