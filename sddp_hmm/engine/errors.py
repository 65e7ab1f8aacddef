"""What the engine raises and warns."""

from pathlib import Path


class ModelError(ValueError):
    """The model cannot be trained as it is stated."""


class StageError(RuntimeError):
    """A stage has no optimum. `culprits` are Pyomo names, and `file` holds the LP."""

    def __init__(self, message: str, culprits: tuple[str, ...], file: Path) -> None:
        super().__init__(message)
        self.culprits, self.file = culprits, file

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """So that it can come back from a process pool."""
        return type(self), (str(self), self.culprits, self.file)


class ScalingWarning(UserWarning):
    """Coefficients differ so much in size that the small ones may be lost."""
