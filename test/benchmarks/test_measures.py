"""The benchmark's own arithmetic and bookkeeping, on which every published figure rests."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import report, store
from benchmarks.__main__ import PARTS
from benchmarks.releases import ROOT
from benchmarks.switched_tree import switched_sources
from benchmarks.switches import REJECTION, SWITCHES
from benchmarks.uncertainty import nees, step_errors


def test_errors_drawn_from_a_covariance_score_one_against_it():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(6, 6)) * [1e-2, 1e-3, 1e-3, 1e-3, 1e-4, 1e-4]
    drawn = rng.normal(size=(2000, 6)) @ root.T
    true, ours = [np.eye(4)], [np.eye(4)]
    true[0][:3, :3] = Rotation.from_euler("z", 2).as_matrix()  # another frame than ours
    for error, turn in zip(drawn, rng.normal(0, 0.3, (2000, 3)), strict=True):
        step = np.eye(4)
        step[:3, :3], step[0, 3] = Rotation.from_rotvec(turn).as_matrix(), 1
        pose = ours[-1] @ step
        pose[:3, 3] += error[:3]
        pose[:3, :3] = Rotation.from_rotvec(error[3:]).as_matrix() @ pose[:3, :3]
        true.append(true[-1] @ step)
        ours.append(pose)

    errors = step_errors(np.array(ours), np.array(true))
    np.testing.assert_allclose(errors, drawn, atol=1e-9)
    claims = np.tile(root @ root.T, (2000, 1, 1))
    assert nees(errors, claims).mean() == pytest.approx(1, abs=0.05)
    assert nees(errors, claims / 4).mean() == pytest.approx(4, abs=0.2)


def test_a_result_is_reused_only_for_its_key_and_survives_an_interrupt(tmp_path, monkeypatch):
    def interrupted():
        raise KeyboardInterrupt

    monkeypatch.setattr(store, "STORE", tmp_path)
    assert store.stored("a/b", "old", lambda: {"x": np.array([1])})["x"] == 1
    with pytest.raises(KeyboardInterrupt):
        store.stored("a/b", "new", interrupted)
    assert store.stored("a/b", "old", interrupted)["x"] == 1
    assert store.stored("a/b", "new", lambda: {"x": np.array([2])})["x"] == 2


def test_rewriting_touches_only_the_part_between_its_markers(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("α\n<!-- a -->\nold\n<!-- /a -->\n<!-- b -->\nkept\n", encoding="utf-8")
    for _ in range(2):
        report.rewrite(page, "a", report.table(["x", "y"], [[0.012345, 1234.5]]))
    with pytest.raises(ValueError, match="markers"):
        report.rewrite(page, "b", "new")
    table = "| x | y |\n|---|---|\n| 0.0123 | 1234 |\n"
    expected = f"α\n<!-- a -->\n\n{table}\n<!-- /a -->\n<!-- b -->\nkept\n"
    assert page.read_text(encoding="utf-8") == expected


def test_the_pages_have_markers_for_every_part():
    text = "".join(page.read_text(encoding="utf-8") for page in report.PAGES)
    for part in PARTS:
        assert text.count(f"<!-- {part} -->\n") == text.count(f"<!-- /{part} -->\n") == 1


def test_the_page_gets_the_figures_and_not_the_targets():
    first = report.table(["x", "Target: ≤ 1", "y"], [[2.0, report.MISS, ""]])
    second = report.table(["z", "Target", ""], [["a", "< 1", "pass"]])
    expected = report.table(["x", "y"], [[2.0, ""]]) + "\n" + report.table(["z"], [["a"]])
    assert report.without_targets(f"{first}\n{second}") == expected


def test_every_switch_still_finds_its_expression_in_the_source():
    sources = switched_sources(ROOT / "adaptive_odom")
    assert set(REJECTION) < set(SWITCHES) and sources.keys() == {s[0] for s in SWITCHES.values()}
