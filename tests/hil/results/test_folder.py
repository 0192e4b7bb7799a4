import json

import pytest

from fanet_firmware_bridge.errors import InputError
from fanet_hil.experiment import run_experiment
from fanet_hil.results.folder import read_results
from fanet_hil.scenario.load import load_scenario
from tests.support.scenarios import line, resolved


@pytest.fixture
def folder(tmp_path):
    run_experiment(resolved(line(2, flow=[{"src": 1, "dst": 2}])), tmp_path)
    return tmp_path


def figures(results):
    return [run.summary.model_dump(exclude={"wall_s"}) for run in results.runs]


def test_a_folder_reads_back_whole_and_its_scenario_repeats_the_run(tmp_path):
    settings = {"duration_s": 36, "seeds": 2, "protocols": ["polsr"], "protocol.polsr.beta": 0.4}
    written = run_experiment(load_scenario("relay", settings), tmp_path / "first")
    read = read_results(tmp_path / "first")
    assert read.scenario == written.scenario
    assert read.scenario["protocol"]["polsr"]["max_fix_age_s"] == 2, "defaults are written out"
    for ours, theirs in zip(written.runs, read.runs, strict=True):
        assert ours.summary == theirs.summary
        for table in ("seconds", "route_changes", "tracks"):
            rows = [pytest.approx(row, abs=1e-6) for row in getattr(ours, table)]
            assert rows and getattr(theirs, table) == rows

    moved = (tmp_path / "first").rename(tmp_path / "moved")
    again = run_experiment(load_scenario(moved / "scenario.resolved.toml"), tmp_path / "second")
    assert figures(again) == figures(written)


def test_results_are_replaced_only_when_asked_and_other_files_stay(folder):
    (folder / "notes.txt").write_text("mine")
    other = resolved(line(2, "olsr"))
    with pytest.raises(InputError, match=r"already holds summary\.json"):
        run_experiment(other, folder)
    assert read_results(folder).runs[0].summary.protocol == "static"
    run_experiment(other, folder, replace=True)
    assert [(run.summary.protocol, run.seconds) for run in read_results(folder).runs] == [
        ("olsr", [])
    ]
    assert (folder / "notes.txt").read_text() == "mine"


def test_rows_of_a_run_that_crashed_are_passed_over(folder):
    with (folder / "series.csv").open("a") as file:
        file.write("static,2,0,0,8")
    assert len(read_results(folder).runs[0].seconds) == 10


def test_a_newer_format_is_refused(folder):
    (folder / "summary.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(InputError, match="format 99, which is newer"):
        read_results(folder)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("summary.json", "{"),
        ("summary.json", "[]"),
        ("summary.json", '{"format": 1, "origin": {}, "runs": [{}]}'),
        ("series.csv", "protocol,seed\nstatic,1"),
        ("tracks.csv", "protocol,seed,node,time_s,east_m,north_m,up_m\nstatic,1,1,soon,0,0,0"),
    ],
)
def test_a_damaged_file_is_named(folder, name, text):
    (folder / name).write_text(text)
    with pytest.raises(InputError, match=f"{name} is damaged"):
        read_results(folder)
