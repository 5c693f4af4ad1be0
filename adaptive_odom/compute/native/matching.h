// Correspondences: the plane or edge that the map's cells around a patch describe.
#pragma once
#include "feature_map.h"

constexpr int UNMATCHED = -1;
constexpr int PLANE = 0;
constexpr int EDGE = 1;
constexpr float NEVER_MATCHED = 1e9f;

struct Match {
  int kind;
  int pole;        // an edge with nothing else within metres, so no part of a vehicle
  Vec3 anchor;     // a point of the plane or edge
  Vec3 axis;       // the plane's normal, or the edge's direction
  float variance;  // expected of the residual if the match is right, in m^2
  float trust;     // 0..1: that it is a real surface, and stands still
};

// A patch that takes part in the registration.
struct Query {
  Patch patch;
  Match match;
  Vec3 matched_at, position;  // in the map's frame: when it was matched, and now
  float weight;               // the kernel's, as a share of a perfect fit's
};

struct SelectQueriesArgs {
  const Patch* patches;
  Query* queries;
  int* query_count;
  float chance;
  float least_mass, least_range;
  float time_scale;  // zero treats the sweep as rigid
};

// One item per patch.
INLINE void select_queries(const SelectQueriesArgs& args, int index) {
  const Patch& patch = args.patches[index];
  if (patch.ticket >= args.chance || patch.shape.mass < args.least_mass) return;
  if (dot(patch.shape.mean, patch.shape.mean) < squared(args.least_range)) return;
  Query& query = args.queries[atomic_add(args.query_count, 1)];
  query.patch = patch;
  query.patch.time *= args.time_scale;
  query.matched_at = {NEVER_MATCHED, 0.0f, 0.0f};
}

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
  Vec3 view;  // like the next two, the mean over its points of what their cells hold
  float scans, notice;
};

INLINE Neighbourhood neighbourhood(const MapView& map, int level, Vec3 point) {
  const float size = cell_size(level);
  const Corner corner = nearest_corner(level, point);
  u64 keys[8];
  int homes[8];
  for (int i = 0; i < 8; ++i) {
    keys[i] = key_around(map, corner, i);
    homes[i] = home_slot(keys[i], MAP_SLOTS);
    prefetch(&map.cells[homes[i]]);
  }
  Moments<float> moments;
  Vec3 view = {};
  float scans = 0.0f, notice = 0.0f;
  for (int i = 0; i < 8; ++i) {
    const int slot = find_slot(map.cells, homes[i], keys[i]);
    if (slot < 0) continue;
    const Cell& cell = map.cells[slot];
    const Vec3 below = size * Vec3{(float)(i & 1), (float)(i >> 1 & 1), (float)(i >> 2)};
    accumulate(moments, cell.shape.mass, cell.shape.mean - below, cell.shape.spread);
    view = view + cell.shape.mass * view_of(cell);
    scans += cell.shape.mass * cell.scans;
    notice += cell.shape.mass * cell.notice;
  }
  if (moments.sum[0] < 3.0f) return Neighbourhood{};
  Gaussian shape = gaussian_of(moments);
  shape.mean = shape.mean + size * Vec3{(float)corner.x, (float)corner.y, (float)corner.z};
  const float share = 1.0f / shape.mass;
  return {shape, share * view, share * scans, share * notice / NOTICE_UNIT};
}

// A Gaussian's principal axes, and its variances along them from least to greatest.
struct Axes {
  Vec3 normal, direction;
  float thickness, width, length;
};

INLINE Axes axes_of(Sym3 spread) {
  const Vec3 normal = dominant_axis(adjugate(spread)), direction = dominant_axis(spread);
  const float thickness = variance_along(spread, normal),
              length = variance_along(spread, direction);
  return {normal, direction, thickness, greater(trace(spread) - length - thickness, 0.0f), length};
}

// Only the ratios between matches count, as the kernel learns the scale. The coefficients are
// rounded from a fit to the residuals of real and simulated scans, indoors and out.
INLINE float plane_variance(const Gaussian& plane, const Axes& axes, const Gaussian& patch,
                            Vec3 ray) {
  const Vec3 offset = patch.mean - plane.mean;
  const float leverage = 1.0f + squared(dot(offset, axes.direction)) / axes.length +
                         squared(dot(offset, cross(axes.direction, axes.normal))) / axes.width;
  const float facing = squared(dot(axes.normal, ray)) / dot(ray, ray);
  const float sampling = 0.5f / patch.mass + 4.0f * leverage / plane.mass;
  const float curvature = 0.03f + 0.4f * axes.thickness / axes.width;
  const float range_noise = squared(0.011f) * facing / patch.mass;
  // One scan line that bends round a corner spans a false plane, which the ray lies in.
  const float grazing = 1e-6f / (facing + 1e-5f);
  return squared(0.002f) + axes.thickness * (sampling + curvature) + range_noise + grazing +
         0.05f * variance_along(patch.spread, axes.normal) + squared(5e-5f) * dot(ray, ray);
}

INLINE Match plane_match(const Neighbourhood& near, const Axes& axes, const Gaussian& patch,
                         Vec3 ray, Vec3 up, float maturity) {
  const float flatness = 1.0f / (1.0f + axes.thickness / squared(0.06f));
  // The ground, too, is first seen in detail from close by, but it does not travel along.
  const float notice = near.notice + (1.0f - near.notice) * squared(dot(axes.normal, up));
  // Seen from behind, this is the other face of a thin wall.
  const bool behind = dot(near.view, axes.normal) * dot(normalised(ray), axes.normal) < -0.002f;
  const float trust = maturity * notice * flatness * (behind ? 0.05f : 1.0f);
  const float variance = plane_variance(near.shape, axes, patch, ray);
  return {PLANE, 0, near.shape.mean, axes.normal, variance, trust};
}

INLINE Match edge_match(const Neighbourhood& near, const Axes& axes, const Gaussian& patch,
                        Vec3 ray, float maturity) {
  // Rays hit the near side of a pole, so its points shift as the sensor passes it.
  const Vec3 shift = 1.2f * square_root(axes.width) * (near.view - normalised(ray));
  const float sampling = (axes.width + axes.thickness) * (0.2f + 0.5f / patch.mass);
  const float beam_spacing = 3e-6f * dot(ray, ray);
  const float variance = squared(0.01f) + sampling + beam_spacing + 2.0f * dot(shift, shift);
  return {EDGE, 0, near.shape.mean + shift, axes.direction, variance, maturity * near.notice};
}

// Looks from the finest level up for enough of a surface to fit a plane to. `patch` is in the map's
// frame. What moves leaves a trail of cells seen once, so trust grows until `mature_scans`.
INLINE Match match(const MapView& map, const Motion& motion, const Gaussian& patch,
                   float mature_scans) {
  const Vec3 ray = patch.mean - motion.translation;
  const Vec3 up = {motion.rotation[0].z, motion.rotation[1].z, motion.rotation[2].z};
  Match best = {UNMATCHED, 0, {}, {}, 1e9f, 0.0f};
  for (int level = map.finest_level; level < map.finest_level + MAP_LEVELS; ++level) {
    const Neighbourhood near = neighbourhood(map, level, patch.mean);
    if (near.shape.mass == 0.0f) continue;
    const Axes axes = axes_of(near.shape.spread);
    const float maturity = lesser(near.scans / mature_scans, 1.0f);
    // Range noise alone widens a scan line into a ribbon.
    const float extent = squared(0.21f * cell_size(level)), ribbon = squared(0.03f);
    if (near.shape.mass > 4.5f && axes.width > extent + ribbon) {
      const Match plane = plane_match(near, axes, patch, ray, up, maturity);
      return plane.variance < best.variance ? plane : best;
    }
    // A scan line looks like an edge too, and moves with the sensor: real edges cross the lines.
    const bool upright = axes.length > 4.0f * extent && squared(dot(axes.direction, up)) > 0.75f &&
                         axes.width < lesser(extent + ribbon, squared(0.2f));
    if (!upright) continue;
    if (best.kind == UNMATCHED) best = edge_match(near, axes, patch, ray, maturity);
    best.pole = cell_size(level) >= 2.0f;
    if (best.pole) break;
  }
  return best;
}
