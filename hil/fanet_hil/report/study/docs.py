"""The table of published figures as Markdown, and its place in a page of the docs."""

import re
from collections import Counter

from fanet_firmware_bridge.errors import InputError
from fanet_hil.report._text import Cell, printable
from fanet_hil.report.study.tables import facts, problems, published_sheet
from fanet_hil.study.published import Verdict, findings
from fanet_hil.study.results import StudyResults

_END = "<!-- end -->"
_MARKUP = re.compile(r"[\\`*\[\]<|&~$]|(?<!\w)_|_(?!\w)")


def published_markdown(results: StudyResults) -> str:
    sheet = published_sheet(results)
    verdicts = Counter(finding.verdict for finding in findings(results))
    tally = ", ".join(f"{verdicts[each]} {each}" for each in Verdict if verdicts[each])
    notes = list(dict.fromkeys(row[-1].aside for row in sheet.rows if row[-1].aside))
    lines = [f"    {printable(results.manifest.command)}", ""]
    lines += [_plain(f"At {', '.join(facts(results))}: {tally or 'nothing is published'}."), ""]
    lines += [f"**{_plain(line)}**\n" for line in problems(results)]
    if sheet.rows:
        lines += [_row(sheet.columns), "|---" * len(sheet.columns) + "|"]
    for *cells, (verdict, note) in sheet.rows:
        mark = f" (note {notes.index(note) + 1})" if note else ""
        word = f"**{verdict}**" if verdict == Verdict.NOT_REPRODUCED else verdict
        lines.append(_row([*map(_cell, cells), word + mark]))
    lines += ["", *(f"{number}. {_plain(note)}" for number, note in enumerate(notes, 1))]
    return "\n".join(lines).rstrip("\n")


def with_block(page: str, name: str, block: str) -> str:
    """Put it between the study's marks, or in a new section at the end. Raises InputError."""
    start = f"<!-- study {name} -->"
    if start not in page:
        page = f"{page.rstrip()}\n\n## `{name}`\n\n{start}\n{_END}\n"
    before, _, rest = page.partition(start)
    former, end, after = rest.partition(_END)
    if not end or "<!-- study " in former:
        raise InputError(f"{start} lacks its {_END}")
    return f"{before}{start}\n\n{block}\n\n{_END}{after}"


def _row(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _cell(cell: Cell) -> str:
    return _plain(f"{cell.value} ({cell.aside})" if cell.aside else cell.value)


def _plain(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", text)
