"""`fanet report`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from fanet_hil.results.model import Results


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print summary.json in place of the table.")
    ] = False,
) -> None:
    """Show a finished run's table again, and write its report anew."""
    from fanet_hil.experiment import write_report
    from fanet_hil.results.folder import read_results

    results = read_results(folder)
    show(results, folder, write_report(results, folder), as_json)


def show(results: "Results", folder: Path, page: Path, as_json: bool) -> None:
    from rich.console import Console

    from fanet_hil.report.table import comparison_table
    from fanet_hil.results.folder import SUMMARY

    if as_json:
        print((folder / SUMMARY).read_text(encoding="utf-8"), end="", flush=True)
    else:
        Console().print(comparison_table(results))
    print(f"Report: {page}", file=sys.stderr)
