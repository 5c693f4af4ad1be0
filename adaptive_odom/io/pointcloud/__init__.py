"""Cloud messages of any driver as scans, for the node and for replay alike."""

from adaptive_odom.io.pointcloud.decoder import CloudDecoder
from adaptive_odom.io.pointcloud.layout import CloudError

__all__ = ["CloudDecoder", "CloudError"]
