"""Builds with pip and with colcon. Metadata is here because Ubuntu 22.04's setuptools is too
old to read it from pyproject.toml."""

import zlib
from glob import glob
from pathlib import Path
from xml.etree import ElementTree

from setuptools import Extension, find_packages, setup

NAME = "adaptive_odom"
NATIVE = f"{NAME}/compute/native"
HERE = Path(__file__).resolve().parent  # colcon --symlink-install links to this file
VIEW, CLUSTER = ["rerun-sdk>=0.23"], ["distributed>=2024.1"]
VELODYNE = ["velodyne-decoder>=3.1"]
HEADERS = b"".join(path.read_bytes() for path in sorted((HERE / NATIVE).rglob("*.h")))

# Loaded with ctypes. Without contraction, x86-64, aarch64 and the GPU all round alike.
ROUTINES = Extension(
    f"{NAME}.compute._routines",
    sources=sorted(glob(f"{NATIVE}/*/*.cpp")),
    depends=sorted(glob(f"{NATIVE}/**/*.h", recursive=True)),
    language="c++",
    define_macros=[("HEADERS_CHECKSUM", f"{zlib.crc32(HEADERS)}u")],
    extra_compile_args=[
        "-O3",
        "-std=c++17",
        "-pthread",
        "-ffp-contract=off",
        "-fno-math-errno",
        "-fno-trapping-math",
        "-fvisibility=hidden",
    ],
    extra_link_args=["-pthread"],
)

setup(
    name=NAME,
    version=ElementTree.parse(HERE / "package.xml").findtext("version"),
    description="LiDAR odometry for ROS 2 that learns its robust kernel from every scan",
    long_description=(HERE / "README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={
        f"{NAME}.compute": ["native/*.*", "native/*/*"],
        "": ["*.css"],
    },
    include_package_data=False,
    ext_modules=[ROUTINES],
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", glob("package.xml")),
        (f"share/{NAME}/launch", glob("launch/*.py")),
        (f"share/{NAME}/config", glob("config/*")),
    ],
    # The node imports only the first two, which rosdep installs. The rest load on first use.
    install_requires=[
        "numpy>=1.21",
        "PyYAML>=5.4",
        "laspy[lazrs]>=2.4",
        "matplotlib>=3.5",
        "mcap>=1.2",
        "python-neo-lzf",
        "rosbags>=0.9.23",  # the version that ouster-sdk pins
        "scipy>=1.8",
        "tqdm>=4.60",
        "lz4>=4.0",
        "zstandard>=0.20",
    ],
    extras_require={
        "cuda12": ["cupy-cuda12x>=13,<15", "nvidia-cuda-nvrtc-cu12"],
        "cuda13": ["cupy-cuda13x>=13.6,<15", "nvidia-cuda-nvrtc>=13,<14"],
        "ouster": ["ouster-sdk>=1.0"],
        "velodyne": VELODYNE,
        "view": VIEW,
        "cluster": CLUSTER,
        "test": [
            "hypothesis",
            "mypy~=2.5",
            "pypcd4>=1.2",
            "pytest>=7",
            "pytest-xdist>=3.6",  # from which tests run on the main thread, and get signals
            "ruff~=0.17.8",  # each minor release lints and formats differently
            "setuptools>=70.1",
            "trimesh>=4.0",
            "trimesh<5; python_version < '3.11'",  # 5 does not import on NumPy 1.21
            "types-PyYAML",
            *VELODYNE,
            *VIEW,
            *CLUSTER,
        ],
        "bench": ["evalio", "genz-icp", "gtsam", "kiss-icp", "kiss-slam", "rko-lio", "small-gicp"],
    },
    entry_points={
        "console_scripts": [
            f"adaptive-odom = {NAME}.cli.main:main",
            f"map_node = {NAME}.ros.mapping.__main__:main",
            f"odom_node = {NAME}.ros.__main__:main",
        ]
    },
    zip_safe=False,
)
