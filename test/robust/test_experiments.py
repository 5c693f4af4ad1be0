"""The claims of docs/measurements/experiments.md, on as little data as shows them."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.papers import range_pairs
from benchmarks.papers.bundle_scene import camera_errors, disturbed, survey
from examples.bundle_adjustment import Bundle, adjust


@pytest.mark.parametrize("kind", ["clean", "noisy"])
def test_adaptive_matches_the_fgr_authors_with_no_scale_given(data_dir, kind):
    pairs = range_pairs.load_pairs(data_dir, kind)
    assert range_pairs.errors(pairs, "adaptive").mean() <= range_pairs.authors_errors(pairs).mean()


@pytest.mark.parametrize("label", ["RKO, 0.05", "FastReg", "SRKO", "SRKO*-const", "SRKO*-L1"])
def test_the_papers_variants_give_their_printed_ratios_on_the_clean_set(data_dir, label):
    pairs = range_pairs.load_pairs(data_dir, "clean")
    ratio = range_pairs.errors(pairs, label).mean() / range_pairs.authors_errors(pairs).mean()
    printed = range_pairs.METHODS[label][2]["clean"] / range_pairs.PRINTED_FGR["clean"]
    assert ratio == pytest.approx(printed, rel=0.1)


def test_the_bundle_derivatives_match_finite_differences():
    bundle = survey(0.0, np.random.default_rng(0))
    bundle.cameras[:, 7:] = -0.1, 0.05
    bundle.cameras[0, :3], bundle.cameras[1, 2] = 0.0, 2.5
    for name, analytic in zip(("cameras", "points"), bundle.derivatives(), strict=True):
        values = getattr(bundle, name)
        for column, step in enumerate(1e-6 * np.eye(values.shape[1])):
            above, below = (replace(bundle, **{name: values + s}).errors() for s in (step, -step))
            difference = (above - below) / 2e-6
            np.testing.assert_allclose(analytic[:, :, column], difference, rtol=1e-5, atol=1e-4)


def test_learned_kernels_beat_huber_on_a_bundle_with_false_matches():
    rng = np.random.default_rng(0)
    truth = survey(0.1, rng)
    start = disturbed(truth, 0.1, rng)
    runs = {name: adjust(start, name, calibrated=True) for name in ("huber", "rko", "adaptive")}
    error = {name: camera_errors(bundle, truth)[0] for name, (bundle, _) in runs.items()}
    assert max(error["rko"], error["adaptive"]) < error["huber"] / 2
    # So many unknowns can zero a fifth of the residuals, and the scale must not follow them.
    assert runs["adaptive"][1].fit.c > 0.002


def test_the_bal_problem_improves(data_dir):
    bundle = Bundle.read(data_dir / "problems" / "bal_ladybug_49_7776.txt")
    adjusted, _ = adjust(bundle, max_iterations=2)
    before, after = (np.median(np.linalg.norm(b.errors(), axis=1)) for b in (bundle, adjusted))
    assert after < before / 2


@pytest.mark.parametrize("text", ["", "1 1 1\n0 0 5.0 6.0\n"])
def test_a_cut_off_bal_file_is_refused(tmp_path, text):
    (tmp_path / "cut.txt").write_text(text)
    with pytest.raises(ValueError, match="BAL file"):
        Bundle.read(tmp_path / "cut.txt")
