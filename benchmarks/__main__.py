"""Runs the chosen sections, prints each as a table, and saves it as CSV."""

import argparse
import os
import warnings
from pathlib import Path

from benchmarks import (
    annotations,
    cameras,
    checks,
    commands,
    compiled,
    fields,
    gallery,
    images,
    imputation,
    inverse,
    kernels,
    labels,
    launches,
    layer,
    objects,
    page,
    rasters,
    scaling,
    stacks,
    tables,
    video,
)
from benchmarks.harness import Bench
from cure_torch import UnreachedWarning
from cure_torch._app.reproduce.experiment import markdown, write_csv

_MODULES = (
    *(images, objects, rasters, fields, stacks, video, inverse, cameras, scaling),
    *(
        labels,
        tables,
        imputation,
        layer,
        kernels,
        launches,
        compiled,
        commands,
        checks,
        annotations,
        page,
        gallery,
    ),
)
SECTIONS = {section.__name__: section for module in _MODULES for section in module.SECTIONS}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark")
    parser.add_argument("sections", nargs="*", help=f"by default all of: {' '.join(SECTIONS)}")
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--data", type=Path, default=os.environ.get("CURE_DATA", "../shared/data"))
    parser.add_argument("--output", type=Path, default="results/benchmark")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")

    warnings.simplefilter("ignore", UnreachedWarning)  # Such points count as wrong.
    bench = Bench(arguments.data, arguments.output, arguments.device)
    for name in arguments.sections or SECTIONS:
        try:
            rows = list(SECTIONS[name](bench))
        except ValueError as error:
            parser.exit(2, f"{name}: {error}\n")
        write_csv(bench.output / f"{name}.csv", rows)
        print(f"\n## {name}\n\n{SECTIONS[name].__doc__}\n\n{markdown(rows)}", flush=True)


if __name__ == "__main__":
    main()
