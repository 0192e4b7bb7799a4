import subprocess
import sys

from rich.console import Console

from fanet_hil.report.table import comparison_table
from fanet_hil.results.model import Results


def printed(runs):
    console = Console(width=80, color_system=None)
    with console.capture() as capture:
        console.print(comparison_table(Results({}, runs)))
    return capture.get()


def row(text, protocol, below=0):
    lines = [line.split() for line in text.splitlines()]
    return " ".join(lines[[words[:1] for words in lines].index([protocol]) + below])


def test_a_row_gives_the_mean_and_spread_over_seeds(relay):
    text = printed(relay.runs)
    assert row(text, "olsr-etx") == "olsr-etx 85.0 0.850 2.50 15.0 12.0 2.00 retries spent"
    assert row(text, "olsr-etx", below=1) == "±7.1 ±0.071 ±0.00 ±7.1 ±5.7 ±0.00"
    assert row(text, "oracle") == "oracle 97.0 0.970 2.50 3.0 - 0 retries spent"
    assert "over 2 seeds" in text


def test_one_seed_without_an_oracle_has_no_spread_and_no_column_for_it(make_run):
    text = printed([make_run()])
    assert row(text, "olsr") == "olsr 100.0 1.00 2.50 0 2.00 -"
    assert "±" not in text
    assert "oracle" not in text


def test_a_run_cut_short_does_not_dilute_whole_ones(make_run):
    text = printed(
        [make_run(outage=range(10)), make_run(seed=2, duration_s=5, interrupted=True)],
    )
    assert row(text, "olsr").startswith("olsr 90.0 0.900 2.50 10 ")
    assert "olsr, seed 2: was interrupted after 5 s, and is left out." in text


def test_outage_is_not_set_against_an_oracle_that_was_cut_short(make_run):
    text = printed([make_run(outage=range(10)), make_run("oracle", duration_s=5, interrupted=True)])
    assert row(text, "olsr").startswith("olsr 90.0 0.900 2.50 10 - ")


def test_nothing_sent_and_nothing_run(make_run):
    assert row(printed([make_run(duration_s=0, interrupted=True)]), "olsr") == "olsr - 0 - 0 - -"
    assert "No run has results" in printed([])


def test_doubts_are_flagged_as_plain_text(make_run):
    text = printed([make_run(overloaded=True, missed_expectations=["[/red]pdr\x1b[2J < 0.9"])])
    assert "olsr, seed 1: overloaded" in text
    assert "missed expectation: [/red]pdr [2J < 0.9" in text


def test_large_figures_fit_80_columns_whole(make_run):
    big = {"median_delay_ms": 4999.0, "control_bytes": 10**9, "lost": {"in flight at the end": 1}}
    runs = [
        make_run(protocol, seed, outage_s=outage_s * seed, **big)
        for protocol, outage_s in (("sf1mprgr", 20_000), ("oracle", 0))
        for seed in (1, 2)
    ]
    text = printed(runs)
    assert max(map(len, text.splitlines())) <= 80
    assert row(text, "sf1mprgr").startswith("sf1mprgr 100.0 1.00 4999 30000.0 30000.0 80000 in")
    assert "…" not in text


def test_the_table_does_not_load_matplotlib():
    code = "import sys, fanet_hil.report.table; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
