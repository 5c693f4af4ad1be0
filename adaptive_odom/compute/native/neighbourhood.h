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

// The same as sums over the points, which count from the corner.
struct CellSums {
  Moments<float> moments;
  Vec3 view;
  float scans;
};

// `slot` is the key's `likely_slot`.
INLINE void add_cell(CellSums& sums, const MapView& map, u64 key, int slot, Vec3 below) {
  if ((slot = find_slot(map.cells, slot, key)) < 0) return;
  const Cell& cell = map.cells[slot];
  accumulate(sums.moments, cell.shape.mass, cell.shape.mean - below, cell.shape.spread);
  sums.view = sums.view + cell.shape.mass * view_of(cell);
  sums.scans += cell.shape.mass * cell.scans;
}

INLINE Vec3 depth_of(int octant, int level) {
  return cell_size(level) *
         Vec3{(float)(octant & 1), (float)(octant >> 1 & 1), (float)(octant >> 2)};
}

INLINE Neighbourhood neighbourhood_of(const CellSums& sums, Corner corner) {
  Gaussian shape = gaussian_of(sums.moments);
  const Vec3 index = {(float)corner.x, (float)corner.y, (float)corner.z};
  shape.mean = shape.mean + cell_size(corner.level) * index;
  const float share = 1.0f / shape.mass;
  const Neighbourhood near = {shape, share * sums.view, share * sums.scans};
  return either(shape.mass < 3.0f, Neighbourhood{}, near);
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
