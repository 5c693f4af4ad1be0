"""The example plugin, built and installed by pip, and plugins that are broken in every way."""

import json
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

from adaptive_odom import Config, Odometry, register_pairs
from adaptive_odom.cli.main import main
from adaptive_odom.config import settings_of, with_values
from adaptive_odom.geometry import invert
from adaptive_odom.io.settings_file import parse_setting, read_settings
from adaptive_odom.robust import kernel_names, make_kernel, solve_irls
from adaptive_odom.robust.bins import histogram_of
from adaptive_odom.simulation import simulate

EXAMPLE = Path(__file__).parents[2] / "examples" / "dcs_kernel"
FAULTY_MODULE = """
import numpy as np
from adaptive_odom.robust import FixedKernel, Kernel, KernelFit, TukeyLoss

def giving(make_fit):
    kind = type("Faulty", (Kernel,), {"fit": lambda self, histogram, *_: make_fit(histogram)})
    return lambda config: kind()

sound = lambda config: FixedKernel(TukeyLoss(config.kernel_scale), config.kernel_scale)
raises = lambda config: 1 / 0
not_a_kernel = lambda config: TukeyLoss(1.0)
not_a_fit = giving(lambda h: np.ones(80))
short = giving(lambda h: KernelFit(1, 1, np.ones(3)))
not_finite = giving(lambda h: KernelFit(1, 1, np.full(80, np.nan)))
negative = giving(lambda h: KernelFit(1, 1, -np.ones(80)))
no_scale = giving(lambda h: KernelFit(1, 0, np.ones(80)))
misdeclared = lambda config: sound(config)
misdeclared.settings = {'width': 3}
late = giving(lambda h: KernelFit(1, 1, np.full(80, np.inf if h.sum() > 500 else 1)))
"""
FAULTS = {
    "absent": ("no_such_module:kernel", "could not be loaded: ModuleNotFoundError"),
    "quits": ("quitting_kernels:kernel", "could not be loaded: SystemExit"),
    "raises": ("faulty_kernels:raises", "could not be built: ZeroDivisionError"),
    "not_a_kernel": ("faulty_kernels:not_a_kernel", "gave a TukeyLoss"),
    "not_a_fit": ("faulty_kernels:not_a_fit", "gave a ndarray"),
    "short": ("faulty_kernels:short", r"shape \(80,\), not \(3,\)"),
    "not_finite": ("faulty_kernels:not_finite", "must be finite"),
    "negative": ("faulty_kernels:negative", "not negative"),
    "misdeclared": ("faulty_kernels:misdeclared", "declares its settings wrongly"),
    "no_scale": ("faulty_kernels:no_scale", "c must be positive"),
}


def add_distribution(site, name, lines):
    folder = site / f"{name}-1.0.dist-info"
    folder.mkdir()
    (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (folder / "entry_points.txt").write_text("\n".join(["[adaptive_odom.kernels]", *lines]))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("setuptools", minversion="70.1")  # older ones cannot build it offline
    root = tmp_path_factory.mktemp("plugins")
    source, site = shutil.copytree(EXAMPLE, root / "source"), root / "site"
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    pip = [sys.executable, "-m", "pip", "install", "--quiet", *offline, "--target", site, source]
    subprocess.run(pip, check=True)

    (site / "faulty_kernels.py").write_text(FAULTY_MODULE)
    (site / "quitting_kernels.py").write_text("raise SystemExit(1)")
    lines = [f"{name} = {target}" for name, (target, _) in FAULTS.items()]
    lines += [f"{name} = faulty_kernels:sound" for name in ("sound", "huber", "contested")]
    add_distribution(site, "faulty", lines)
    add_distribution(site, "rival", [f"{n} = faulty_kernels:late" for n in ("late", "contested")])
    add_distribution(site, "corrupt", ["no equals sign here"])
    return site


@pytest.fixture(autouse=True)
def installed(site, monkeypatch):
    monkeypatch.syspath_prepend(site)


def test_the_example_registers_pairs():
    rng = np.random.default_rng(0)
    source = rng.normal(size=(300, 3))
    target = rng.normal(source + np.array([1.0, 2.0, 3.0]), 0.01)
    target[:60] += 4
    assert register_pairs(source, target, "dcs")[:3, 3] == pytest.approx([1, 2, 3], abs=0.005)


def test_the_example_drives_the_general_solver():
    values = np.append(np.random.default_rng(0).normal(1.0, 0.01, 200), np.full(40, 3.0))
    solution = solve_irls(lambda x: x - values, lambda x: np.ones((240, 1)), [0.0], "dcs")
    assert solution.x == pytest.approx([1], abs=0.003)


def test_the_example_can_be_switched_to_between_scans():
    odometry, drive = Odometry(), list(simulate("beams_16", scans=8))
    for number, (scan, _) in enumerate(drive):
        if number == 3:
            odometry.reconfigure(Config(kernel="dcs"))
        estimate = odometry.register(scan.points, scan.stamp, scan.point_times)
    assert np.isnan(estimate.alpha)
    assert estimate.pose == pytest.approx(invert(drive[0][1]) @ drive[-1][1], abs=0.03)


def test_the_command_line_runs_the_example_and_explains_a_broken_plugin(tmp_path, capsys):
    bag, out = str(tmp_path / "bag"), tmp_path / "out"
    assert main(["simulate", "beams_16", "--scans", "4", "--out", bag]) == 0
    assert main(["run", bag, "--out", str(out), "--kernel", "dcs"]) == 0
    assert len((out / "poses_tum.txt").read_text().splitlines()) == 4
    assert main(["run", bag, "--out", str(tmp_path / "other"), "--kernel", "absent"]) != 0
    assert "kernel plugin 'absent'" in capsys.readouterr().err


@pytest.mark.parametrize("name", FAULTS)
def test_a_broken_plugin_is_named_with_its_fault_and_stops_no_other(name):
    target, fault = FAULTS[name]
    with pytest.raises(ValueError, match=rf"kernel plugin '{name}' \({target}\) .*{fault}"):
        make_kernel(Config(kernel=name))
    assert {name, "dcs", "sound"} <= set(kernel_names())
    assert make_kernel(Config(kernel="sound")).fit(np.zeros(80), 1).c == 0.1


def test_a_fault_that_shows_late_is_caught_before_it_reaches_the_solver():
    kernel = make_kernel(Config(kernel="late"))
    with pytest.raises(ValueError, match=r"'late'.*failed in fit.*must be finite"):
        kernel.fit(histogram_of(np.ones(1000)), 1)


def test_a_plugin_cannot_replace_a_built_in_kernel():
    assert kernel_names().count("huber") == 1
    assert make_kernel(Config(kernel="huber")).fit(np.zeros(80), 1).weights[-1] > 0


def test_two_plugins_with_one_name_are_both_named():
    with pytest.raises(ValueError, match="faulty_kernels:late and faulty_kernels:sound"):
        make_kernel(Config(kernel="contested"))


def width_of(config):
    return make_kernel(config).fit(histogram_of(np.full(50, 0.01)), 1).c


def test_a_plugins_own_setting_reaches_it_and_is_checked():
    narrow = Config(kernel="dcs", plugin_settings={"dcs.width": 1})
    assert width_of(Config(kernel="dcs")) == pytest.approx(3 * width_of(narrow))
    assert narrow == with_values(Config(), {"kernel": "dcs", "dcs.width": 1}) and hash(narrow)
    for name, value, cause in [
        ("dcs.width", 0, r"dcs\.width must lie between 0\.1 and 100"),
        ("dcs.width", "wide", "must be a number"),
        ("dcs.with", 1, r"not a setting \(dcs has dcs\.width\)"),
        ("huber.width", 1, "huber declares none"),
        ("dsc.width", 1, "did you mean 'dcs'"),
    ]:
        with pytest.raises(ValueError, match=cause):
            make_kernel(Config(kernel="dcs", plugin_settings={name: value}))
        with pytest.raises(ValueError, match=cause):
            parse_setting(name, str(value), settings_of(Config))


@pytest.mark.parametrize("text", ["dcs.width: 1e0", "dcs:\n  width: 1", "dcs: {width: 1.0}"])
@pytest.mark.parametrize("start", ["", "/**:\n ros__parameters:\n"])
def test_the_settings_file_takes_it_flat_or_nested(tmp_path, start, text):
    file = tmp_path / "odom.yaml"
    file.write_text(start + textwrap.indent(text, "    " * bool(start)))
    assert read_settings(file, Config, pytest.fail) == {"dcs.width": 1.0}
    file.write_text(file.read_text().replace("1", "-1"))
    with pytest.raises(ValueError, match=r"line \d: dcs\.width must lie between"):
        read_settings(file, Config, pytest.fail)


def test_set_gives_it_to_the_run_and_the_results_keep_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)  # drawing takes longest
    drive = str(Path(__file__).parents[1] / "release/0.1.0/drive")

    def learned_c(name, *options):
        assert main(["run", drive, "--out", str(tmp_path / name), *options]) == 0
        metrics = json.loads((tmp_path / name / "metrics.json").read_text())
        return metrics["learned"]["planes"]["median_c"]

    wide = learned_c("wide", "--kernel", "dcs", "--set", "dcs.width=30")
    assert wide > 3 * learned_c("plain", "--kernel", "dcs")
    assert wide == learned_c("again", "--config", str(tmp_path / "wide/config.yaml"))


def test_a_kernels_name_may_carry_its_scale():
    assert Config(kernel="huber:0.2") == Config(kernel="huber", kernel_scale=0.2)
    for wrong, cause in (("huber:wide", "name:scale"), ("huber:0", "kernel_scale must lie")):
        with pytest.raises(ValueError, match=cause):
            Config(kernel=wrong)
