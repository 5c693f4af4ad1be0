// Takes out of a scan the motion within the sweep that only an IMU can follow, such as vibration.
#pragma once
#include "thinning.h"

constexpr int RIPPLE_NODES = 33;  // 3 ms apart at 10 Hz, which follows vibration up to 50 Hz

// Small motions at even times, from the sweep's start to its end.
struct RippleTable {
  Vec3 twists[RIPPLE_NODES][2];  // a shift and a rotation vector
  float nodes_per_second;
};

struct SteadyPatchesArgs {
  const Patch* patches;
  Patch* steadied;
  RippleTable ripple;
};

// Where a sensor without the ripple would have seen a point, `time` seconds after the sweep's end.
INLINE Vec3 steady(const RippleTable& ripple, Vec3 point, float time) {
  constexpr float LAST = RIPPLE_NODES - 1;
  const float position = lesser(greater(LAST + time * ripple.nodes_per_second, 0.0f), LAST);
  const int node = (int)lesser(position, LAST - 1.0f);
  const float share = position - node;
  const Vec3 *before = ripple.twists[node], *after = ripple.twists[node + 1];
  const Vec3 shift = before[0] + share * (after[0] - before[0]);
  const Vec3 turn = before[1] + share * (after[1] - before[1]);
  const Vec3 first = cross(turn, point) + shift;
  return point + first + 0.5f * cross(turn, first);
}

// One item per patch. The turn is too small to matter to a patch's spread.
INLINE void steady_patches(const SteadyPatchesArgs& args, int index) {
  Patch patch = args.patches[index];
  patch.shape.mean = steady(args.ripple, patch.shape.mean, patch.time);
  args.steadied[index] = patch;
}
