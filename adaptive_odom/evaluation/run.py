"""One recording through one configuration, into a result folder."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.evaluation import results
from adaptive_odom.evaluation.aiding import AidingLog, without_figures
from adaptive_odom.evaluation.finished import Finished
from adaptive_odom.evaluation.history import History, has_status
from adaptive_odom.evaluation.job import Job
from adaptive_odom.evaluation.map_frame import InMap, MapWork
from adaptive_odom.evaluation.matching import Pairs, match
from adaptive_odom.evaluation.replay import Step, replay
from adaptive_odom.evaluation.report.figures import why_no_pictures
from adaptive_odom.evaluation.saving import Writers, save
from adaptive_odom.evaluation.summary import errors_of, measure
from adaptive_odom.evaluation.world_map import WorldMap
from adaptive_odom.geometry import Array, invert
from adaptive_odom.io.atomic import write_atomically
from adaptive_odom.io.recording import open_recording
from adaptive_odom.io.settings_file import format_settings
from adaptive_odom.odometry import Odometry

DRAWN_MAP_POINTS = 200_000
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
            imu=job.imu,
            first=job.first,
            last=job.last,
        )
        self._odometry, self._history = Odometry(job.config), History()
        self.recording.notes.append(self._odometry.device_note)
        self._aiding, self._maps = AidingLog(self.recording.warn), MapWork(job)
        self._drawn_map = WorldMap(DRAWN_MAP_POINTS)
        self._input_faults: set[str] = set()
        self._described = job.described()
        if no_pictures := why_no_pictures():
            self.recording.warn(no_pictures)
        self._with_pictures = not no_pictures

    def execute(self, folder: Path, observers: Iterable[Observer] = ()) -> dict[str, Any]:
        """Returns the metrics. Setting `stop`, or a fault, ends the run and keeps its results."""
        results.clear(self.job, folder)
        if not (folder / results.SETTINGS).exists():  # else it is the job's own file
            write_atomically(folder / results.SETTINGS, format_settings(self.job.config).encode())
        with closing(self._maps):
            try:
                ending = self._estimate(folder, observers)
            except (OSError, ValueError) as error:
                number = self.job.first + len(self._history.rows)
                self.recording.warn(f"Stopped at scan {number}: {error}")
                ending = "failed"
            run = self._finish(ending)
            map_file = self.job.map_file or folder / results.MAP
            maps: Writers = {map_file: self._maps.save} if self._maps.has_dense_map else {}
            save(run, folder, maps, self._with_pictures, self.recording.warn)
        return run.metrics

    def _estimate(self, folder: Path, observers: Iterable[Observer]) -> str:
        with results.StepWriter(folder) as writer:
            self._maps.start(scratch=folder)
            for step in replay(self.recording, self._odometry):
                writer.write(step)
                self._history.add(step)
                self._aiding.add(step.index, step.estimate)
                self._warn_of(step)
                points = np.empty((0, 4))
                if step.estimate.status != Status.UNUSABLE:
                    points = np.column_stack(step.tracker.aligned_points())
                self._drawn_map.add(points)
                self._maps.add(step)
                for observer in observers:
                    observer(step, points)
                if self.stop.is_set():
                    return "interrupted"
        return "cut_off" if self.recording.cut_off else "complete"

    def _warn_of(self, step: Step) -> None:
        estimate = step.estimate
        if estimate.status == Status.DEVICE_FAULT:
            self.recording.warn(f"At scan {step.index}: {self._odometry.device_note}")
        elif estimate.status == Status.UNUSABLE:
            self.recording.warn_of_scan(f"A scan is unusable: {estimate.message}")
        for sentence in estimate.warnings:
            if (kind := without_figures(sentence)) not in self._input_faults:
                self._input_faults.add(kind)
                self.recording.warn(f"From scan {step.index}: {sentence}")

    def _finish(self, ending: str) -> Finished:
        recording, rows = self.recording, self._history.rows
        usable = ~has_status(rows, Status.UNUSABLE)
        pairs, in_map, map_pairs = self._pairs(rows["pose"], usable), None, None
        try:
            in_map = self._maps.finish(rows["pose"], DRAWN_MAP_POINTS, recording.warn)
        except (OSError, ValueError) as error:
            recording.warn(f"The map could not be finished: {error}")
            ending = "failed"
        if pairs and in_map and (usable & in_map.placed).sum() > 1:
            map_pairs = self._pairs(in_map.poses, usable & in_map.placed, "in the map ")
        if pairs and pairs.axes_disagree():
            recording.warn(
                f"{recording.reference_name} moves as far as the estimate, but along other axes, "
                "which inflates the errors. Is it another sensor's, such as a camera's, or is its "
                "quaternion w first?"
            )
        metrics = self._metrics(ending, pairs, in_map, map_pairs)
        return Finished(metrics, self._history, self._drawn_map.points(), pairs, in_map, map_pairs)

    def _metrics(
        self, ending: str, pairs: Pairs | None, in_map: InMap | None, map_pairs: Pairs | None
    ) -> dict[str, Any]:
        recording = self.recording
        return {
            "ending": ending,
            "topic": recording.topic or None,
            "base_frame": recording.base_frame or None,
            "kitti_correction": recording.kitti_correction,
            "reference": recording.reference_name or None,
            "device": self._odometry.device,
            **measure(self._history, pairs),
            "imu": self._aiding.imu_summary(recording.imu_name),
            "wheels": self._aiding.wheel_summary(recording.wheel_name),
            "map": in_map.summary if in_map else None,
            "map_errors": errors_of(map_pairs),
            "notes": recording.notes,
            "warnings": recording.warnings,
            "job": self._described,
        }

    def _pairs(self, poses: Array, usable: Array, where: str = "") -> Pairs | None:
        recording = self.recording
        if (reference := recording.reference) is None:
            return None
        if reference.has_orientation:  # a position cannot be moved along an unknown lever arm
            reference = replace(reference, poses=reference.poses @ invert(recording.T_base_sensor))
        try:
            return match(self._history.rows["stamp_ns"], poses, usable, reference)
        except ValueError as error:
            recording.warn(f"No errors {where}against {recording.reference_name}: {error}")
            return None
