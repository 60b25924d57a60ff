"""Places in a config, and the problems gathered at them."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from fusion.errors import ConfigError
from fusion.messages import FieldPath, dotted


@dataclass
class Findings:
    """All that is wrong with one config, so that it can be told at once."""

    file: str
    folder: Path
    lines: dict[FieldPath, int] = field(default_factory=dict)
    errors: list[tuple[int, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unused: Collection[str] = ()
    """Sections at the top that this command leaves alone, so their variables need not be set."""
    written_as: dict[FieldPath, FieldPath] = field(default_factory=dict)
    """For keys that were made from others, where the user wrote those."""

    def raise_errors(self) -> None:
        if self.errors:
            in_order = sorted(self.errors, key=lambda error: error[0])
            raise ConfigError(*dict.fromkeys(text for _, text in in_order))


@dataclass(frozen=True)
class Place:
    findings: Findings
    path: FieldPath = ()

    def __truediv__(self, step: str | int) -> "Place":
        return Place(self.findings, (*self.path, step))

    @property
    def line(self) -> int:
        """This place's line, or that of the nearest one around it. Zero if there is no file."""
        around = (self.path[:length] for length in range(len(self.path), -1, -1))
        return next((self.findings.lines[p] for p in around if p in self.findings.lines), 0)

    @property
    def error_count(self) -> int:
        return len(self.findings.errors)

    def error(self, cause: str, line: int = 0) -> None:
        line = line or self.line
        self.findings.errors.append((line, self.tell(cause, line)))

    def warn(self, cause: str) -> None:
        self.findings.warnings.append(self.tell(cause))

    def resolve(self, path: str) -> Path:
        """A path as the config means it: from the config's own folder."""
        return self.findings.folder / Path(path).expanduser()

    def tell(self, cause: str, line: int = 0) -> str:
        if written := self.findings.written_as.get(self.path):
            return Place(self.findings, written).tell(cause)
        line = line or self.line
        where = f"{self.findings.file}:{line}" if line else self.findings.file
        return ": ".join(filter(None, [where, dotted(self.path), cause]))
