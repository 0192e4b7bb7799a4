"""Mistakes at the command line."""

import pytest
from typer.testing import CliRunner

from fanet_firmware_bridge.errors import InputError
from fanet_hil.cli.app import app
from tests.support.field import prepared


@pytest.fixture(scope="module")
def bundles(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    prepared(folder)
    return folder / "bundles"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run . --protocol osr", "no 'osr'.*olsr"),
        ("run . --without 9", "no node 9"),
        ("run node1", "not the ground's bundle"),
        ("node ground", "not a node's bundle"),
        ("collect . --offline", "no flight with a run"),
        ("collect . --offline --flight ..", "no flight '..'"),
        ("rehearse relay --cut 2:9:3", "NODE:FROM:TO"),
        ("rehearse relay --kill 2:nan", "NODE:AT"),
        ("rehearse relay --kill 9:1", "no node 9"),
    ],
)
def test_they_are_named(bundles, monkeypatch, words, message):
    monkeypatch.chdir(bundles)
    with pytest.raises(InputError, match=message):
        CliRunner().invoke(app, ["field", *words.split()], catch_exceptions=False)
