// What the map holds around a point: the Gaussian of eight cells, and its principal axes.
#pragma once
#include "feature_map.h"

struct Corner {
  int level, x, y, z;
};

INLINE Corner nearest_corner(int level, Vec3 point) {
  const Vec3 at = (1.0f / cell_size(level)) * point + Vec3{0.5f, 0.5f, 0.5f};
  return {level, floor_to_int(at.x), floor_to_int(at.y), floor_to_int(at.z)};
}

// The bits of `octant` say on which axes the cell lies below the corner.
INLINE u64 key_around(const MapView& map, Corner corner, int octant) {
  return cell_key(map, corner.level, corner.x - (octant & 1), corner.y - (octant >> 1 & 1),
                  corner.z - (octant >> 2));
}

// The eight cells that meet at one corner of the grid, taken together.
struct Neighbourhood {
  Gaussian shape;
  Vec3 view;  // like the next, the mean over its points of what their cells hold
  float scans;
};

// `slots` has the `likely_slot` of each octant.
INLINE Neighbourhood neighbourhood(const MapView& map, Corner corner, const int* slots) {
  const float size = cell_size(corner.level);
  Moments<float> moments;
  Vec3 view = {};
  float scans = 0.0f;
  u32 left = 0;  // which cells exist cannot be predicted, so they are noted without a branch
  UNROLLED for (int i = 0; i < 8; ++i) left |= (u32)~slots[i] >> 31 << i;
  for (; left; left &= left - 1) {
    const int i = lowest_bit(left);
    const int slot = find_slot(map.cells, slots[i], key_around(map, corner, i));
    if (slot < 0) continue;
    const Cell& cell = map.cells[slot];
    const Vec3 below = size * Vec3{(float)(i & 1), (float)(i >> 1 & 1), (float)(i >> 2)};
    accumulate(moments, cell.shape.mass, cell.shape.mean - below, cell.shape.spread);
    view = view + cell.shape.mass * view_of(cell);
    scans += cell.shape.mass * cell.scans;
  }
  if (moments.sum[0] < 3.0f) return Neighbourhood{};
  Gaussian shape = gaussian_of(moments);
  shape.mean = shape.mean + size * Vec3{(float)corner.x, (float)corner.y, (float)corner.z};
  const float share = 1.0f / shape.mass;
  return {shape, share * view, share * scans};
}

// A Gaussian's principal axes, and its variances along them from least to greatest.
struct Axes {
  Vec3 normal, direction;
  float thickness, width, length;
};

INLINE Axes axes_of(Sym3 spread) {
  Axes axes = {dominant_axis(adjugate(spread)), dominant_axis(spread)};
  axes.thickness = variance_along(spread, axes.normal);
  axes.length = variance_along(spread, axes.direction);
  axes.width = greater(trace(spread) - axes.length - axes.thickness, 0.0f);
  return axes;
}
