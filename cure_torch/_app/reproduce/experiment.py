"""The inputs of an experiment, and the CSV file of finished runs from which it resumes."""

import csv
import hashlib
import io
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cure_torch._app.outputs import staging
from cure_torch._core.progress import progress_bar
from cure_torch._graph.energies.curvature import CURE_WITH_GAMMA, Terms

Row = dict[str, Any]


@dataclass(frozen=True)
class Experiment:
    """One run of `cure reproduce`.

    config, path: The config's table, and its file.
    data, output: The folders to read and to write.
    only: The values that `--only` narrows it to.
    device, progress: As in `inpaint`.
    """

    config: dict[str, Any]
    path: Path
    data: Path
    output: Path
    only: Sequence[str]
    device: str | None
    progress: bool

    def __getitem__(self, key: str) -> Any:
        if key not in self.config:
            raise ValueError(f"{self.path} lacks the key {key!r}")
        return self.config[key]

    def chosen(self, values: Iterable[Any]) -> list[Any]:
        """Return the values that `--only` names, or all of them if it names none."""
        values = list(values)
        return [value for value in values if str(value) in self.only] or values

    def settings_of(self, method: str) -> tuple[Row, Terms | None]:
        """Return the settings, overlaid with the method's own table; and its terms, if not the
        usual.
        """
        settings = dict(self["settings"])
        settings |= settings.pop("methods", {}).get(method, {})
        return settings, CURE_WITH_GAMMA if settings.pop("keep_gamma", False) else None

    def published(self) -> list[Row]:
        with (self.path.parent / self["published"]).open(newline="") as file:
            return list(csv.DictReader(file))

    def measure(self, cases: list[Row], run: Callable[..., dict[str, float]]) -> list[Row]:
        """Return each case with the figures of `run(**case)`.

        Those in the ledger are not run again.
        """
        ledger = self.output / "runs.csv"
        # A row counts only if it was measured with the settings that the config has now.
        settings = json.dumps(
            [self.config.get(key) for key in ("dataset", "settings")], sort_keys=True
        )
        tag = hashlib.sha256(settings.encode()).hexdigest()[:12]
        rows = list(csv.DictReader(ledger.read_text().splitlines())) if ledger.exists() else []
        results = []
        with progress_bar(self.path.stem, len(cases), self.progress) as advance:
            for case in cases:
                key = {name: str(value) for name, value in case.items()} | {"settings": tag}
                row = next((row for row in rows if key.items() <= row.items()), None)
                if row is None:
                    row = key | run(**case)
                    rows.append(row)
                    write_csv(ledger, rows)
                measured = [name for name in row if name not in key and row[name] != ""]
                results.append(case | {name: float(row[name]) for name in measured})
                advance(1)
        return results


def write_csv(path: Path, rows: list[Row]) -> None:
    text = io.StringIO()
    names = list(dict.fromkeys(name for row in rows for name in row))
    writer = csv.DictWriter(text, names, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    staging.write(path, text.getvalue().encode())


def markdown(rows: list[Row]) -> str:
    """Return rows as a table."""

    def text(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.3g}" if abs(value) < 1 else f"{value:.2f}"
        return "" if value is None else str(value)

    names = list(dict.fromkeys(name for row in rows for name in row))
    cells = [names, *([text(row.get(name)) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)
