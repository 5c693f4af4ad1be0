"""Which IMU topic goes with a LiDAR, for the node and for replay alike."""

from __future__ import annotations

import re
from collections.abc import Iterable

from adaptive_odom.io.ros_messages import matching_topic

# What drivers and filters append to one IMU's topic: /imu/data_raw and /imu/data are one device.
STAGE = re.compile(r"([/_](data|raw|filtered|calibrated|corrected|unbiased))+$")
COMMON_WORDS = {"", "points", "point", "cloud", "pointcloud", "scan", "data", "raw", "node"}


def choose_imu_topic(
    asked: str, imu_topics: Iterable[str], cloud_topic: str
) -> tuple[str | None, str]:
    """The topic to use, or None, and a sentence that says why; empty if there is nothing to say.

    `asked` is "auto", "none" or a name. A name is taken even if it is not listed yet.
    """
    topics = sorted(set(imu_topics))
    if asked == "none" or (asked == "auto" and not topics):
        return None, ""
    if asked != "auto":
        named = matching_topic(asked, topics) or asked
        return named, f"The IMU is {named}, as asked"
    if len(topics) == 1:
        return topics[0], f"The IMU is {topics[0]}, the only IMU topic"
    closest = max(_kinship(topic, cloud_topic) for topic in topics)
    kin = [topic for topic in topics if _kinship(topic, cloud_topic) == closest]
    if len({STAGE.sub("", topic) for topic in kin}) > 1:
        return None, (
            f"No IMU is used, as several could belong to {cloud_topic}: "
            f"name one of {', '.join(kin)} in imu_topic"
        )
    # Filters may take gravity out or add delay, and the estimator learns the biases itself.
    chosen = min(kin, key=lambda topic: (not topic.endswith("raw"), len(topic)))
    reason = f"which belongs to {cloud_topic}" if len(kin) < len(topics) else "the least processed"
    return chosen, f"The IMU is {chosen}, {reason}"


def _kinship(imu_topic: str, cloud_topic: str) -> tuple[int, int, bool]:
    """Shared namespaces, then shared words (/livox/imu_front and /livox/lidar_front), then
    whether the IMU lies in no namespace of its own below those (/os/imu, not /os/camera/imu)."""
    imu_path, cloud_path = (topic.strip("/").split("/") for topic in (imu_topic, cloud_topic))
    shared = sum(imu_path[:depth] == cloud_path[:depth] for depth in range(1, len(imu_path)))
    imu_words, cloud_words = (set(re.split("[/_]", t.lower())) for t in (imu_topic, cloud_topic))
    beside = shared > 0 and shared >= len(STAGE.sub("", imu_topic).strip("/").split("/")) - 1
    return shared, len(imu_words & cloud_words - COMMON_WORDS), beside
