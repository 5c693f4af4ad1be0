// Correspondences: the plane or edge that the map's cells around a point describe.
#pragma once
#include "feature_map.h"

constexpr int UNMATCHED = -1;
constexpr int PLANE = 0;
constexpr int EDGE = 1;

// A patch that takes part in the registration, and what it was last matched to.
struct Query {
  Patch patch;
  Vec3 matched_at;
  Vec3 anchor;    // a point of the plane or edge
  Vec3 axis;      // the plane's normal, or the edge's direction
  float quality;  // 0..1: the variance of a clean surface's residual over this one's
  float squared_residual;
  int kind;
};

struct SelectQueriesArgs {
  const Patch* patches;
  Query* queries;
  int* query_count;
  float share;
  float time_scale;  // zero treats the sweep as rigid
};

// One item per patch.
INLINE void select_queries(const SelectQueriesArgs& args, int index) {
  const Patch& patch = args.patches[index];
  if (patch.lottery >= args.share || patch.shape.mass == 0.0f) return;
  Query& query = args.queries[atomic_add(args.query_count, 1)];
  query.patch = patch;
  query.patch.time *= args.time_scale;
  query.matched_at = {1e9f, 0.0f, 0.0f};
}

// The eight cells that meet at the grid corner nearest to `point`, as one Gaussian.
INLINE Gaussian neighbourhood(const MapView& map, int level, Vec3 point) {
  const float size = cell_size(level);
  const int x = floor_to_int(point.x / size + 0.5f), y = floor_to_int(point.y / size + 0.5f),
            z = floor_to_int(point.z / size + 0.5f);
  u64 keys[8];
  int homes[8];
  for (int i = 0; i < 8; ++i) {
    keys[i] = cell_key(map, level, x - (i & 1), y - (i >> 1 & 1), z - (i >> 2));
    homes[i] = home_slot(keys[i], MAP_SLOTS);
    prefetch(&map.cells[homes[i]]);
  }
  Moments<float> moments;
  for (int i = 0; i < 8; ++i) {
    const int slot = find_slot(map.cells, homes[i], keys[i]);
    if (slot < 0) continue;
    const Gaussian& shape = map.cells[slot].shape;
    const Vec3 corner = size * Vec3{(float)(i & 1), (float)(i >> 1 & 1), (float)(i >> 2)};
    accumulate(moments, shape.mass, shape.mean - corner, shape.spread);
  }
  if (moments.sum[0] < 4.0f) return Gaussian{};
  Gaussian shape = gaussian_of(moments);
  shape.mean = shape.mean + size * Vec3{(float)x, (float)y, (float)z};
  return shape;
}

constexpr float CLEAN_VARIANCE = 0.03f * 0.03f;  // of points about a flat surface, in m^2

// Looks from the finest level up for enough of a surface to fit a plane to.
INLINE void match(const MapView& map, const Motion& motion, Vec3 point, Query& query) {
  const Sym3 own_spread = rotate(motion.rotation, query.patch.shape.spread);
  const Vec3 ray = normalised(point - motion.translation);
  const Vec3 up = {motion.rotation[0].z, motion.rotation[1].z, motion.rotation[2].z};
  query.matched_at = point;
  query.kind = UNMATCHED;
  query.quality = 0.0f;
  for (int level = map.finest_level; level < map.finest_level + MAP_LEVELS; ++level) {
    const Gaussian near = neighbourhood(map, level, point);
    if (near.mass == 0.0f) continue;
    const Vec3 normal = dominant_axis(adjugate(near.spread));
    const Vec3 direction = dominant_axis(near.spread);
    const float thickness = variance_along(near.spread, normal);
    const float length = variance_along(near.spread, direction);
    const float width = trace(near.spread) - length - thickness;
    const float enough = squared(0.2f * cell_size(level));
    if (width > enough) {
      // One scan line that bends round a corner spans a false plane, which the ray lies in.
      const float facing = squared(dot(normal, ray));
      const float blur = thickness + variance_along(own_spread, normal);
      const float quality = CLEAN_VARIANCE / (CLEAN_VARIANCE + blur) * facing / (facing + 1e-3f);
      if (quality > query.quality) {
        query.kind = PLANE;
        query.anchor = near.mean;
        query.axis = normal;
        query.quality = quality;
      }
      return;
    }
    // A scan line looks like an edge too, and moves with the sensor: real edges cross the lines.
    if (query.kind == UNMATCHED && length > 4.0f * enough && squared(dot(direction, up)) > 0.75f) {
      query.kind = EDGE;
      query.anchor = near.mean;
      query.axis = direction;
      query.quality = CLEAN_VARIANCE / (CLEAN_VARIANCE + width + thickness);
    }
  }
}
