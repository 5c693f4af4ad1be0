"""Folders of scan files, with the times, poses and IMU samples that lie beside them."""
