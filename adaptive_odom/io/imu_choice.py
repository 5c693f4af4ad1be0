"""Which IMU topic goes with a LiDAR, for the node and for replay alike."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from adaptive_odom.io.ros_messages import matching_topic

# What drivers and filters append to one IMU's topic: /imu/data_raw and /imu/data are one device.
STAGE = re.compile(r"([/_](data|raw|filtered|calibrated|corrected|unbiased))+$")
COMMON_WORDS = {"", "points", "point", "cloud", "pointcloud", "scan", "data", "raw", "node"}
TRICKLE = 1 / 50  # of the fastest topic's rate; real IMUs differ by less, from 50 to 2000 Hz
FULL_RATE = 1 / 2  # of the fastest topic of the same device


def choose_imu_topic(
    asked: str,
    imu_topics: Iterable[str],
    cloud_topic: str,
    counts: Mapping[str, float] | None = None,
) -> tuple[str | None, str]:
    """The topic to use, or None, and a sentence that says why; empty if there is nothing to say.

    `asked` is "auto", "none" or a name. A name is taken even if it is not listed yet. `counts`
    has the samples that arrived on each topic over one span of time. Without any, the names decide.
    """
    topics = sorted(set(imu_topics))
    if asked == "none" or (asked == "auto" and not topics):
        return None, ""
    if asked != "auto":
        named = matching_topic(asked, topics) or asked
        return named, f"The IMU is {named}, as asked"
    if len(topics) == 1:
        return topics[0], f"The IMU is {topics[0]}, the only IMU topic"
    arrived = {topic: (counts or {}).get(topic, 0) for topic in topics}
    flowing = _with_share(arrived, topics, TRICKLE)
    closest = max(_kinship(topic, cloud_topic) for topic in flowing)
    kin = [topic for topic in flowing if _kinship(topic, cloud_topic) == closest]
    if len({STAGE.sub("", topic) for topic in kin}) > 1:
        return None, (
            f"No IMU is used, as several could belong to {cloud_topic}: "
            f"name one of {', '.join(kin)} in imu_topic"
        )
    # Filters may take gravity out or add delay, and the estimator learns the biases itself.
    fast = _with_share(arrived, kin, FULL_RATE)
    chosen = min(fast, key=lambda topic: (not topic.endswith("raw"), len(topic)))
    if slow := [t for t in topics if t not in flowing or (t in kin and t not in fast)]:
        reason = f"as too few samples arrive on {', '.join(slow)}"
    elif len(kin) < len(topics):
        reason = f"which belongs to {cloud_topic}"
    else:
        reason = "the least processed"
    return chosen, f"The IMU is {chosen}, {reason}"


def _with_share(counts: Mapping[str, float], topics: list[str], share: float) -> list[str]:
    most = max(counts[topic] for topic in topics)
    return [topic for topic in topics if counts[topic] >= share * most]


def _kinship(imu_topic: str, cloud_topic: str) -> tuple[int, int, bool]:
    """Shared namespaces, then shared words (/livox/imu_front and /livox/lidar_front), then
    whether the IMU lies in no namespace of its own below those (/os/imu, not /os/camera/imu)."""
    imu_path, cloud_path = (topic.strip("/").split("/") for topic in (imu_topic, cloud_topic))
    shared = sum(imu_path[:depth] == cloud_path[:depth] for depth in range(1, len(imu_path)))
    imu_words, cloud_words = (set(re.split("[/_]", t.lower())) for t in (imu_topic, cloud_topic))
    beside = shared > 0 and shared >= len(STAGE.sub("", imu_topic).strip("/").split("/")) - 1
    return shared, len(imu_words & cloud_words - COMMON_WORDS), beside
