"""Gives a recording the reference that was asked for, or the one that comes with it."""

from __future__ import annotations

from pathlib import Path

from adaptive_odom.io.bag.parts import bag_files
from adaptive_odom.io.bag.recording import BagRecording
from adaptive_odom.io.bag.storage import BagStorage
from adaptive_odom.io.base import Recording
from adaptive_odom.io.reference.topic import likely_references, read_reference, reference_topics
from adaptive_odom.io.ros_messages import matching_topic
from adaptive_odom.io.search import is_bag


def choose_reference(recording: Recording, asked: str | None) -> None:
    topics = recording.pose_topics() if isinstance(recording, BagRecording) else []
    if asked is None:
        try:
            recording.find_reference()
        except (ValueError, OSError) as error:  # nobody asked for it, so the run goes on
            recording.warn(f"Going on without a reference: {error}")
    elif (topic := matching_topic(asked, topics)) and isinstance(recording, BagRecording):
        recording.use_reference_topic(topic)
    elif is_bag(files := reference_files(asked)):
        topic = None if Path(asked).exists() else asked.rpartition(":")[2]
        _use_other_bag(recording, files, topic)
    elif files:
        recording.use_reference_file(files[0])
    elif asked != "none":
        raise ValueError(
            f"the reference '{asked}' is neither a file nor a pose topic "
            f"(pose topics: {', '.join(topics) or 'none'})"
        )


def reference_files(asked: str) -> list[Path]:
    """The text file, or the parts of the bag in PATH or PATH:TOPIC. Empty for a topic or "none"."""
    path = Path(asked if Path(asked).exists() else asked.rpartition(":")[0] or asked)
    if asked and path.is_dir():
        return bag_files(path)
    return [path] if path.is_file() and (path == Path(asked) or is_bag([path])) else []


def _use_other_bag(recording: Recording, files: list[Path], asked: str | None) -> None:
    bag = BagStorage(files, recording.warn, recording.warn)
    likely = likely_references(bag)
    topic = matching_topic(asked, reference_topics(bag)) if asked else next(iter(likely), None)
    if topic is None or (not asked and len(likely) > 1):
        problem = "several pose topics; add one after a colon" if topic else "no poses"
        place = f" on '{asked}'" if asked else ""
        raise ValueError(f"the reference {files[0]} has {problem}{place}. {bag.listing()}")
    frames = recording.static_frames()
    frames.links = bag.static_frames().links | frames.links
    recording.use_reference(*read_reference(bag, topic, recording.warn), f"{files[0]}:{topic}")
