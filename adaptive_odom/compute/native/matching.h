// Correspondences: the plane or edge that the map's cells around a patch describe.
#pragma once
#include "neighbourhood.h"
#include "trust.h"

constexpr int UNMATCHED = -1;
constexpr int PLANE = 0;
constexpr int EDGE = 1;
constexpr float NEVER_MATCHED = 1e9f;

constexpr float FEWEST_PLANE_POINTS = 5.0f;
constexpr float LEAST_SPREAD = 0.21f;     // cells; what spreads less along an axis does not span it
constexpr float RIBBON = 0.03f;           // m; range noise alone makes a scan line this wide
constexpr float THICKEST_EDGE = 0.2f;     // m, as a standard deviation: a trunk
constexpr float EDGE_UPRIGHT = 0.75f;     // the squared cosine to the spin axis: 30 degrees
constexpr float POLE_CLEARANCE = 2.0f;    // m; an edge this far from all else is part of no vehicle
constexpr float BEAM_SCATTER = 1e-3f;     // rad; how far a beam's points stray from its cone
constexpr float BACK_FACE_TRUST = 0.05f;  // seen from behind, a surface is a thin wall's other face
constexpr float CORRIDOR = 2.0f;          // m to one side, at most
constexpr float STRIP = 0.2f;             // m, as a standard deviation across it
constexpr float STRIP_TILT = 0.6f;  // the squared cosine of its normal to the way: not an end wall
constexpr float STRIP_FACING = 0.3f;  // the same to the spin axis: not a side wall

struct Match {
  float kind;
  float pole;       // 1 for an edge that stands free
  Vec3 anchor;      // a point of the plane or edge
  Vec3 axis;        // the plane's normal, or the edge's direction
  float variance;   // expected of the residual if the match is right, in m^2
  float bend;       // a plane's thickness over its width, as variances
  float cell;       // the size of the cells that it was fitted to
  float stillness;  // 0..1: that it does not travel with the sensor
  float trust;      // 0..1: that, and that it is a lasting surface
};

// A patch that takes part in the registration.
struct Query {
  Patch patch;
  Match match;
  Vec3 matched_at, position;  // in the map's frame: when it was matched, and now
  Vec3 local;                 // deskewed, in the sensor's frame
  float weight;               // the kernel's, as a share of a perfect fit's
};

// A patch on its way up the map's levels.
struct Seeker {
  Gaussian patch;  // in the map's frame, as the ray is
  Vec3 ray;
  Match best;
  float is_done;
};

INLINE Match no_match() { return {UNMATCHED, 0.0f, {}, {}, 1e9f, 0.0f, 1.0f, 0.0f, 0.0f}; }

INLINE Query query_of(const Patch& patch) {
  return {patch, no_match(), {NEVER_MATCHED, 0.0f, 0.0f}};
}

INLINE Columns<Query>& tile_of(float* queries, int index) {
  return ((Columns<Query>*)queries)[index / TILE_ITEMS];
}

struct SelectQueriesArgs {
  const Patch* patches;
  float* queries;  // `Columns` of `Query`, tile after tile
  int* query_count;
  float chance;
  float time_scale;  // zero treats the sweep as rigid
};

// One item per patch.
INLINE void select_queries(const SelectQueriesArgs& args, int index) {
  Patch patch = args.patches[index];
  if (patch.ticket >= args.chance) return;
  patch.time *= args.time_scale;
  const int place = atomic_add(args.query_count, 1);
  store(tile_of(args.queries, place), place % TILE_ITEMS, query_of(patch));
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
  const float grazing = 1e-6f / (facing + 1e-5f);
  return squared(0.002f) + axes.thickness * (sampling + curvature) + range_noise + grazing +
         0.05f * variance_along(patch.spread, axes.normal) + squared(5e-5f) * dot(ray, ray);
}

// A beam's points lie on its cone, whatever they hit: grass, leaves, or a corner. A plane through
// them shows where the beam was, and travels with it. A real surface, seen from the sensor, covers
// more of the view than its own thickness does.
INLINE bool is_seen_edge_on(const Neighbourhood& near, const Axes& axes, Vec3 ray) {
  const float facing = squared(dot(axes.normal, near.view)) / dot(near.view, near.view);
  return facing * axes.width < axes.thickness + squared(BEAM_SCATTER) * dot(ray, ray);
}

// A corridor's floor and ceiling are crossed by single scan lines. The pose's jitter smears each
// into a strip of any slope, which would pin the sensor to its spot. So a strip is taken to run
// level with the corridor. What a cone sees is long and narrow anywhere, and shows no corridor.
INLINE Vec3 levelled_normal(const Surroundings& scene, const Axes& axes, Vec3 spin_axis) {
  const float tilt = dot(axes.normal, scene.long_axis);
  const bool is_corridor = (scene.breadth < squared(CORRIDOR)) & (scene.edge_scans == 0.0f);
  const float width = either(is_corridor, squared(STRIP), 0.0f);
  const bool is_strip = (axes.width < width) & (squared(tilt) < STRIP_TILT) &
                        (squared(dot(axes.normal, spin_axis)) > STRIP_FACING);
  return either(is_strip, normalised(axes.normal - tilt * scene.long_axis), axes.normal);
}

INLINE Match plane_match(const Surroundings& scene, const Neighbourhood& near, const Axes& axes,
                         const Seeker& seeker, float cell) {
  const Vec3 ray = seeker.ray;
  const bool behind = dot(near.view, axes.normal) * dot(normalised(ray), axes.normal) < -0.002f;
  const float still = lesser(
      remoteness(scene, ray, axes.normal) + confirmation(scene, axes.normal, near.scans, cell),
      1.0f);
  const float trust = still * maturity(scene, near.scans) * either(behind, BACK_FACE_TRUST, 1.0f);
  const float variance = plane_variance(near.shape, axes, seeker.patch, ray);
  const float bend = axes.thickness / axes.width;
  return {PLANE, 0, near.shape.mean, axes.normal, variance, bend, cell, still, trust};
}

INLINE Match edge_match(const Surroundings& scene, const Neighbourhood& near, const Axes& axes,
                        const Seeker& seeker, float cell) {
  const Vec3 ray = seeker.ray;
  // Rays hit the near side of a pole, so its points shift as the sensor passes it.
  const Vec3 shift = 1.2f * square_root(axes.width) * (near.view - normalised(ray));
  const float sampling = (axes.width + axes.thickness) * (0.2f + 0.5f / seeker.patch.mass);
  const float beam_spacing = 3e-6f * dot(ray, ray);
  const float variance = squared(0.01f) + sampling + beam_spacing + 2.0f * dot(shift, shift);
  const float still = lesser(remoteness(scene, ray, scene.long_axis) * openness(scene, ray) +
                                 confirmation(scene, scene.long_axis, near.scans - 1.0f, cell),
                             1.0f);
  const float trust = still * maturity(scene, near.scans);
  return {EDGE, 0, near.shape.mean + shift, axes.direction, variance, 0.0f, cell, still, trust};
}

// Shows a seeker the cells of one level. It goes from the finest up, until there is enough of a
// surface to fit a plane to.
INLINE Seeker shown(const Seeker& seeker, const Neighbourhood& near, const Surroundings& scene,
                    Vec3 spin_axis, float cell) {
  Axes axes = axes_of(near.shape.spread);
  const float spanned = squared(LEAST_SPREAD * cell), narrow = spanned + squared(RIBBON);
  const bool is_surface = (near.shape.mass >= FEWEST_PLANE_POINTS) & (axes.width > narrow);
  const bool is_plane = is_surface & !is_seen_edge_on(near, axes, seeker.ray);
  // A scan line looks like an edge too, and moves with the sensor: real edges cross the lines.
  // So does a firing, unless the cells are large enough to hold the next ones too.
  const bool is_edge = (near.scans >= scene.edge_scans) & (axes.length > 4.0f * spanned) &
                       (squared(dot(axes.direction, spin_axis)) > EDGE_UPRIGHT) &
                       (axes.width < lesser(narrow, squared(THICKEST_EDGE))) &
                       (squared(2.0f * scene.pitch) * dot(seeker.ray, seeker.ray) < squared(cell));
  axes.normal = levelled_normal(scene, axes, spin_axis);
  const Match plane = plane_match(scene, near, axes, seeker, cell);
  // The points of one firing, far along a wall, look like an edge until the wall shows.
  Match best =
      either(is_surface & (axes.thickness < seeker.best.variance), no_match(), seeker.best);
  const Match edge = edge_match(scene, near, axes, seeker, cell);
  best = either(is_edge & (seeker.best.kind == UNMATCHED), edge, best);
  best.pole = either(is_edge, (float)(int)lesser(cell / POLE_CLEARANCE, 1.0f), best.pole);
  return {seeker.patch, seeker.ray,
          either(is_plane & (plane.variance < best.variance), plane, best),
          either(is_plane, 1.0f, best.pole)};
}

INLINE Match match(const MapView& map, const Surroundings& scene, Vec3 spin_axis, Seeker seeker) {
  for (int up = 0; up < MAP_LEVELS && seeker.is_done == 0.0f; ++up) {
    const Corner corner = nearest_corner(map.finest_level + up, seeker.patch.mean);
    int slots[8];  // all looked up first, so that their loads overlap
    UNROLLED for (int octant = 0; octant < 8; ++octant) slots[octant] =
        likely_slot(map.marks, MAP_SLOTS, key_around(map, corner, octant));
    CellSums sums = {};
    UNROLLED for (int octant = 0; octant < 8; ++octant) {
      const u64 key = key_around(map, corner, octant);
      if (slots[octant] >= 0)
        add_cell(sums, map, key, slots[octant], depth_of(octant, corner.level));
    }
    seeker =
        shown(seeker, neighbourhood_of(sums, corner), scene, spin_axis, cell_size(corner.level));
  }
  return seeker.best;
}
