"""One recording through one configuration, into a result folder."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.evaluation import results
from adaptive_odom.evaluation.aiding import AidingLog
from adaptive_odom.evaluation.draft import Draft, name_for_fragment
from adaptive_odom.evaluation.finished import Finished
from adaptive_odom.evaluation.history import History, has_status
from adaptive_odom.evaluation.job import Job
from adaptive_odom.evaluation.map_frame import InMap, MapWork, Output
from adaptive_odom.evaluation.matching import Pairs, match
from adaptive_odom.evaluation.remarks import Remarks
from adaptive_odom.evaluation.replay import Step, replay
from adaptive_odom.evaluation.report.figures import why_no_pictures
from adaptive_odom.evaluation.saving import Writers, save
from adaptive_odom.evaluation.summary import errors_of, is_whole, measure
from adaptive_odom.evaluation.world_map import WorldMap
from adaptive_odom.geometry import Array, invert
from adaptive_odom.io.atomic import write_atomically
from adaptive_odom.io.recording import open_recording
from adaptive_odom.io.settings_file import format_settings
from adaptive_odom.odometry import Odometry

DRAWN_MAP_POINTS = 200_000
Observer = Callable[[Step, Array], object]  # given each step and its weighted points


class Run:
    """Making one checks the job and touches no file. `execute` then writes the results."""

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
        self._aiding, self._maps = AidingLog(self.recording.warn), MapWork(job, self.recording.warn)
        self._drawn_map = WorldMap(DRAWN_MAP_POINTS)
        self._remarks = {kind: Remarks() for kind in ("warning", "lost", "degenerate")}
        self.folder = Path()  # where the results are
        self.saved: list[tuple[str, Path]] = []  # the files of maps, each with what it is
        self._described = job.described()
        if no_pictures := why_no_pictures():
            self.recording.warn(no_pictures)
        self._with_pictures = not no_pictures

    def execute(self, folder: Path, observers: Iterable[Observer] = ()) -> dict[str, Any]:
        """Returns the metrics. Setting `stop`, or a fault, ends the run and keeps its results.

        Those of such a run replace nothing: `self.folder` and `self.saved` say where they are.
        """
        results.make_folder(folder)
        with closing(self._maps):
            self._maps.start(scratch=folder)
            draft = Draft(self.job, folder)
            self.folder = draft.folder
            if not (draft.folder / results.SETTINGS).exists():  # else it is the job's own file
                settings = format_settings(self.job.config).encode()
                write_atomically(draft.folder / results.SETTINGS, settings)
            try:
                ending = self._estimate(draft.folder, observers)
            except (OSError, ValueError) as error:
                number = self.job.first + len(self._history.rows)
                self.recording.warn(f"Stopped at scan {number}: {error}")
                ending = "failed"
            run = self._finish(ending)
            maps = self._map_writers(folder, is_whole(run.metrics))
            save(run, draft.folder, maps, self._with_pictures, self.recording.warn)
        if is_whole(run.metrics):
            draft.publish(spared=[file for _, file in self.saved])
            self.saved = [
                (label, folder / file.name if file.parent == self.folder else file)
                for label, file in self.saved
            ]
            self.folder = folder
        return run.metrics

    def _map_writers(self, out: Path, may_replace: bool) -> Writers:
        writers: Writers = {}
        for output in self._maps.outputs():
            path = output.asked or out / output.usual_name
            if path.resolve() == (out / output.usual_name).resolve():
                path = self.folder / output.usual_name
            elif not may_replace and path.exists():
                earlier, path = path, name_for_fragment(path)
                self.recording.warn(f"{earlier} is kept, and this run's part goes to {path}")
            writers[path] = partial(self._write, output)
        return writers

    def _write(self, output: Output, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self.saved += [(output.label, file) for file in output.write(path)]

    def _estimate(self, folder: Path, observers: Iterable[Observer]) -> str:
        with results.StepWriter(folder) as writer:
            for step in replay(self.recording, self._odometry):
                writer.write(step)
                self._history.add(step)
                self._aiding.add(step.index, step.estimate)
                self._warn_of(step)
                points: Array = np.empty((0, 4))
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
        if estimate.status in (Status.LOST, Status.DEGENERATE) and estimate.message:
            self._remarks[str(estimate.status)].add(step.index, estimate.message)
        for sentence in estimate.warnings:
            if self._remarks["warning"].add(step.index, sentence):
                self.recording.warn(f"From scan {step.index}: {sentence}")

    def _finish(self, ending: str) -> Finished:
        recording, rows = self.recording, self._history.rows
        usable = ~has_status(rows, Status.UNUSABLE)
        pairs, in_map, map_pairs = self._pairs(rows["pose"], usable), None, None
        try:
            in_map = self._maps.finish(rows["pose"], DRAWN_MAP_POINTS)
        except (OSError, ValueError) as error:
            recording.warn(f"The map could not be finished: {error}")
            ending = "failed"
        if pairs and in_map and (usable & in_map.placed).sum() > 1:
            map_pairs = self._pairs(in_map.poses, usable & in_map.placed, "in the map ")
        if pairs and (ratio := pairs.unit_ratio()):
            recording.warn(
                f"{recording.reference_name} has the estimate's shape at {ratio:.3g} times its "
                "size. If it or the scans are not in metres, state the unit in a header: x [mm]"
            )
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
            "remarks": {kind: remarks.listed() for kind, remarks in self._remarks.items()},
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
