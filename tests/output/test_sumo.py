"""poles.add.xml in real SUMO."""

import os
import shutil
import subprocess
from xml.etree import ElementTree

import pytest

from rsugis.output.files.exports import to_sumo
from tests.output.example import HOSTILE, example_plan, with_owned_vehicles

PLAN = with_owned_vehicles(example_plan())


def run(folder, command):
    program, *flags = command.split()
    if not shutil.which(program):
        (pytest.fail if os.environ.get("RSUGIS_REQUIRE_PROGRAMS") else pytest.skip)("SUMO is not installed")
    done = subprocess.run([program, *flags, "--xml-validation=never"], cwd=folder, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def test_sumo_puts_the_poles_on_their_junctions(original, tmp_path):
    start, end = PLAN.static.geometry[[0, 1]]
    places = {"a": (start.x, start.y), "b": (end.x, end.y)}
    nodes = "".join(f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in places.items())
    (tmp_path / "nodes.xml").write_text(f"<nodes>{nodes}</nodes>")
    (tmp_path / "edges.xml").write_text('<edges><edge id="ab" from="a" to="b"/></edges>')
    shutil.copy(original / "poles.add.xml", tmp_path)
    run(tmp_path, "netconvert -n nodes.xml -e edges.xml --proj.utm -o town.net.xml")

    run(tmp_path, "sumo -n town.net.xml -a poles.add.xml --end 1 --xml-validation.net=never")
    run(tmp_path, "polyconvert -n town.net.xml --xml-files poles.add.xml -o placed.xml")

    def metres(file, tag):
        found = ElementTree.parse(tmp_path / file).iter(tag)
        return {node.get("id"): (float(node.get("x")), float(node.get("y"))) for node in found}

    junctions, poles = metres("town.net.xml", "junction"), metres("placed.xml", "poi")
    assert poles["static-001"] == pytest.approx(junctions["a"], abs=0.02)
    assert poles["static-002"] == pytest.approx(junctions["b"], abs=0.02)
    assert poles["existing-001"] == pytest.approx((-750, 0), abs=0.02)  # from junction b


def test_only_poles_are_listed_and_any_id_or_name_is_made_fit():
    static = PLAN.static.assign(unit_id=["a b", "a;b", "", "static-004"], site_id="bell\a")
    points = ElementTree.fromstring(to_sumo(static, PLAN.existing, 300.0))
    assert [point.get("id") for point in points] == ["a_b", "a_b_", "_", "static-004", "existing-001"]
    assert [point.get("type") for point in points] == ["rsu"] * 4 + ["rsu.existing"]
    facts = {fact.get("key"): fact.get("value") for fact in points[0]}
    assert facts == {"name": HOSTILE[0], "site_id": "bell ", "phase": "1", "range_m": "300.0"}
