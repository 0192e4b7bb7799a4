from xml.etree import ElementTree

import pymap3d
import pytest

from fanet_hil.report.kml import render_kml
from fanet_hil.results.model import Results

KML = {"": "http://www.opengis.net/kml/2.2"}


def parsed(results):
    return ElementTree.fromstring(render_kml(results).encode())


def texts(element, path):
    return [found.text for found in element.iterfind(path, KML)]


def test_protocols_that_share_a_flight_share_a_folder(relay):
    root = parsed(relay)
    assert texts(root, ".//Folder/name") == [
        "seed 1: olsr-etx, polsr, oracle",
        "seed 2: olsr-etx, polsr, oracle",
    ]
    assert texts(root, ".//Folder/visibility") == ["1", "0"]


def test_a_node_at_rest_is_a_point_and_one_that_flies_a_line(relay):
    ground, _, plane = parsed(relay).find(".//Folder", KML).iterfind("Placemark", KML)
    assert texts(ground, "name") == ["1 ground"]
    assert texts(ground, ".//coordinates") == ["6.561591,46.518430,475.0"]
    [line] = texts(plane, ".//LineString/coordinates")
    samples = [sample for sample in relay.runs[0].tracks if sample.node == 3]
    for point, sample in zip(line.split(), samples, strict=True):
        lon, lat, alt_m = map(float, point.split(","))
        local = pymap3d.geodetic2enu(lat, lon, alt_m, 46.51843, 6.561591, 400)
        assert local == pytest.approx(sample[2:], abs=0.1)
    assert set(texts(plane, ".//altitudeMode")) == {"absolute"}


def test_without_an_altitude_at_the_origin_heights_are_above_ground(make_run):
    root = parsed(Results({"origin": {"lat": 46.5, "lon": 6.5}}, [make_run()]))
    assert set(texts(root, ".//altitudeMode")) == {"relativeToGround"}


def test_names_stay_text(make_run):
    scenario = {"name": "a & b\x00", "node": [{"id": 1, "name": "]]></name>ü"}]}
    root = parsed(Results(scenario, [make_run(), make_run(duration_s=0)]))
    assert texts(root, "Document/name") == ["a & b "]
    assert texts(root, ".//Placemark/name") == ["1 ]]></name>ü", "2", "3"]
