"""Files that hold one cloud each: scans and maps."""

from adaptive_odom.io.cloud_file.blocks import read_cloud_blocks as read_cloud_blocks
from adaptive_odom.io.cloud_file.reading import Cloud as Cloud
from adaptive_odom.io.cloud_file.reading import read_cloud as read_cloud
from adaptive_odom.io.cloud_file.writing import CLOUD_SUFFIXES as CLOUD_SUFFIXES
from adaptive_odom.io.cloud_file.writing import caveat_of as caveat_of
from adaptive_odom.io.cloud_file.writing import check_cloud_path as check_cloud_path
from adaptive_odom.io.cloud_file.writing import write_cloud as write_cloud
from adaptive_odom.io.cloud_file.writing import write_cloud_blocks as write_cloud_blocks
