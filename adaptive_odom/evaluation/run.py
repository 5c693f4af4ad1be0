"""One recording through one configuration, into a result folder."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.evaluation import results
from adaptive_odom.evaluation.history import History, has_status
from adaptive_odom.evaluation.job import Job
from adaptive_odom.evaluation.matching import Pairs, match
from adaptive_odom.evaluation.replay import Step, replay
from adaptive_odom.evaluation.report.run_page import run_overview, run_report
from adaptive_odom.evaluation.summary import measure
from adaptive_odom.evaluation.world_map import WorldMap
from adaptive_odom.geometry import Array, invert
from adaptive_odom.io.atomic import write_atomically
from adaptive_odom.io.pcd import write_pcd
from adaptive_odom.io.recording import open_recording
from adaptive_odom.io.settings_file import format_settings
from adaptive_odom.io.trajectory_file import tum_line
from adaptive_odom.odometry import Odometry
from adaptive_odom.scan import Trajectory

SAVED_MAP_POINTS, DRAWN_MAP_POINTS = 2_000_000, 200_000
Observer = Callable[[Step, Array], object]  # given each step and its weighted points


class Run:
    """Making one checks the job and touches no file; `execute` then replaces earlier results."""

    def __init__(self, job: Job, warn: Callable[[str], None] | None = None) -> None:
        self.job, self.stop = job, threading.Event()
        self.recording = open_recording(
            job.data,
            job.config.topic,
            job.config,
            reference=job.reference,
            base_frame=job.config.base_frame,
            rate=job.rate,
            kitti_correction=job.kitti_correction,
            warn=warn,
        )
        self._odometry, self._history = Odometry(job.config), History()
        self.recording.notes.append(self._odometry.device_note)
        self._map = WorldMap(SAVED_MAP_POINTS if job.save_map else DRAWN_MAP_POINTS)
        self._described = job.described()

    def execute(self, folder: Path, observers: Iterable[Observer] = ()) -> dict[str, Any]:
        """Returns the metrics. Setting `stop`, or a fault, ends the run and keeps its results."""
        results.clear(folder)
        write_atomically(folder / results.SETTINGS, format_settings(self.job.config).encode())
        try:
            ending = self._estimate(folder, observers)
        except (OSError, ValueError) as error:
            self.recording.warn(f"Stopped at scan {len(self._history.rows)}: {error}")
            ending = "failed"
        pairs = self._pairs()
        metrics = {
            "ending": ending,
            "topic": self.recording.topic or None,
            "base_frame": self.recording.base_frame or None,
            "kitti_correction": self.recording.kitti_correction,
            "reference": self.recording.reference_name or None,
            "device": self._odometry.device,
            **measure(self._history, pairs),
            "notes": self.recording.notes,
            "warnings": self.recording.warnings,
            "job": self._described,
        }
        self._save(folder, metrics, pairs)
        return metrics

    def _estimate(self, folder: Path, observers: Iterable[Observer]) -> str:
        with results.StepWriter(folder) as writer:
            for step in replay(self.recording, self._odometry):
                writer.write(step)
                self._history.add(step)
                if step.estimate.status == Status.DEVICE_FAULT:
                    self.recording.warn(f"At scan {step.index}: {self._odometry.device_note}")
                points = np.empty((0, 4))
                if step.estimate.status == Status.UNUSABLE:
                    self.recording.warn_of_scan(f"A scan is unusable: {step.estimate.message}")
                else:
                    points = self._odometry.aligned_points()
                self._map.add(points)
                for observer in observers:
                    observer(step, points)
                if self.stop.is_set():
                    return "interrupted"
        return "cut_off" if self.recording.cut_off else "complete"

    def _pairs(self) -> Pairs | None:
        reference, rows = self.recording.reference, self._history.rows
        if reference is None:
            return None
        of_base = Trajectory(
            reference.poses @ invert(self.recording.T_base_sensor), reference.stamps_ns
        )
        usable, name = ~has_status(rows, Status.UNUSABLE), self.recording.reference_name
        try:
            pairs = match(rows["stamp_ns"], rows["pose"], usable, of_base)
        except ValueError as error:
            self.recording.warn(f"No errors against {name}: {error}")
            return None
        if pairs.axes_disagree():
            self.recording.warn(
                f"{name} moves as far as the estimate, but along other axes, which inflates the "
                "errors. Is it another sensor's, such as a camera's, or is its quaternion w first?"
            )
        return pairs

    def _save(self, folder: Path, metrics: dict[str, Any], pairs: Pairs | None) -> None:
        """On a full disk, each file that still fits is written."""

        def attempt(name: str, write: Callable[[Path], None]) -> None:
            try:
                write(folder / name)
            except OSError as error:
                self.recording.warn(f"{folder / name} could not be written: {error.strerror}")
                metrics["ending"] = "failed"

        history, points = self._history, self._map.points()
        if pairs:
            lines = map(tum_line, pairs.stamps_ns.tolist(), pairs.reference_poses)
            attempt(results.REFERENCE, lambda path: write_atomically(path, "".join(lines).encode()))
        if self.job.save_map:
            attempt(results.MAP, lambda path: write_pcd(path, points))
        attempt(results.OVERVIEW, lambda path: run_overview(path, history, pairs, points))
        page = results.encoded(run_report(metrics, history, pairs, points))
        attempt(results.REPORT, lambda path: write_atomically(path, page))
        attempt(results.METRICS, lambda path: results.write_metrics(path, metrics))
