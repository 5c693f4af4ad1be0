"""A peer's figures are fair only if its poses are compared with the truth at the right instant."""

import numpy as np
import pytest

from adaptive_odom.evaluation.metrics import absolute_error
from adaptive_odom.simulation.scene import START_NS
from adaptive_odom.simulation.scenes import build_scene
from benchmarks.peers import Peer
from benchmarks.scan_lines import ScanLines
from benchmarks.sequences import Sequence


@pytest.mark.parametrize(
    "peer", [Peer("FORM"), Peer("CT-ICP"), Peer("MAD-ICP"), Peer("MAD-ICP", advised=True)]
)
def test_it_follows_a_street_best_at_the_instant_that_its_adapter_names(peer):
    pytest.importorskip("evalio")
    scene = build_scene("street", seed=7, sensor="wide_64")
    scans = [scene.scan(number)[0] for number in range(28)]
    sequence = Sequence("street", scans, lambda stamps: scene.motion(stamps - START_NS / 1e9))
    tracker = peer.start("street", scans, threads=1)
    if peer.name == "FORM":
        tracker = peer.adapter(1, True, ScanLines.of(scene.sensor))
    poses = np.array([tracker.register(*tracker.prepare(scan)) for scan in scans])
    errors = {
        phase: absolute_error(poses, sequence.truth(sequence.instants(phase)))
        for phase in (0.0, 0.5, 1.0)
    }
    assert min(errors, key=errors.get) == tracker.phase and errors[tracker.phase] < 0.05
