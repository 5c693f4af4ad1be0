// Every point of a scan, corrected as its patches were, for those who want the whole cloud.
#pragma once
#include "ripple.h"

struct DeskewPointsArgs {
  ScanView scan;
  Vec3* placed;  // NaN where a point is filtered out
  Motion motion;
  Elevation elevation;
  RippleTable ripple;
};

INLINE Vec3 placed_point(const DeskewPointsArgs& args, Vec3 point, float time, Vec3 sensor) {
  const ScanView& scan = args.scan;
  const float phase = phase_of(scan, time), before_end = scan.duration * (phase - 1.0f);
  const Vec3 ray = point - sensor;
  const Vec3 steadied = steady(args.ripple, sensor + raised(ray, args.elevation), before_end);
  const Vec3 placed = to_map(args.motion, deskew(args.motion, steadied, before_end));
  const float nan = float_of(0x7fc00000u);
  return is_valid(scan, ray, phase) ? placed : Vec3{nan, nan, nan};
}

// One item per point.
INLINE void deskew_points(const DeskewPointsArgs& args, int index) {
  const ScanView& scan = args.scan;
  args.placed[index] = placed_point(args, point_at(scan, index), time_at(scan, index),
                                    scan.sensors[sensor_of(scan, index)]);
}
