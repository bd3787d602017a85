"""What results share: `float` and format strings take them, and tiny values keep their digits."""

from typing import Any

from ._messages import as_float, formatted


class Result:
    """An answer. One that holds several numbers says which to ask for."""

    _numbers = ""

    def __float__(self) -> float:
        raise TypeError(f"{type(self).__name__} is not one number: read its {self._numbers}.")

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if spec else str(self)


class LogValue(Result):
    """One number, which is kept as its logarithm."""

    log10_value: Any

    @property
    def value(self) -> float:
        """The answer, as a float. So is ``float(result)``."""
        return as_float(self.log10_value, "log10_value")

    def __float__(self) -> float:
        return float(self.value)

    def __format__(self, spec: str) -> str:
        return formatted(self.log10_value, spec) if spec else str(self)
