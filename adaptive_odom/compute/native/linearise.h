// The residuals of a scan against the map, for one estimate of its motion or for many guesses.
#pragma once
#include "matching.h"
#include "normal_equations.h"

constexpr float REMATCH_CELLS = 0.2f;  // a query that has moved so far looks for a match again
constexpr float SEARCH_CELLS = 0.5f;   // the search radius is this and three deviations of the pose
constexpr float NOISE_TILT = 0.12f;    // rad; how far noise can tilt a normal
constexpr float WEAK_AXIS_NOISE = 0.02f;  // m; few matches constrain a weak axis, so none may rule
constexpr float POLE_WEIGHT = 10.0f;      // among lorries that keep pace, poles are all that stands

// An estimate of the motion, with the covariances of its pose in the sensor's frame.
struct Hypothesis {
  Motion motion;
  Sym3 position_covariance, rotation_covariance;
};

// What is the same for every hypothesis.
struct Objective {
  MapView map;
  Surroundings scene;
  Vec3 weak_axes[2];  // along the map's axes, or zero
  Vec3 scan_normal;   // of a 2D laser's plane, or zero
  float typical_variance, weight_scale, reach, support_radius;
  float scales[CLASSES];
  float weights[CLASSES * BINS];
};

struct LineariseArgs {
  Objective objective;
  Hypothesis hypothesis;
  Query* queries;
  const int* query_count;
  double* sums;
  double* next_sums;  // are cleared for the next launch
};

struct LineariseGuessesArgs {
  Objective objective;
  const Hypothesis* guesses;
  const Patch* patches;
  double* sums;   // TERMS for each guess
  int per_guess;  // how many of the patches are used: a multiple of TILE_ITEMS
};

INLINE double* sums_at(const LineariseGuessesArgs& args, int item) {
  return args.sums + item / args.per_guess * TERMS;
}

// Noise tilts normals a little. Along an axis that little else constrains, those tilts would add
// up to firm and false information, so they are taken out.
INLINE Component component_along(Vec3 direction, Vec3 offset, const Vec3* weak_axes) {
  Vec3 slope = direction;
  for (int i = 0; i < 2; ++i) {
    const float tilt = dot(slope, weak_axes[i]);
    if (squared(tilt) < squared(NOISE_TILT)) slope = slope - tilt * weak_axes[i];
  }
  return {direction, slope, dot(direction, offset)};
}

// A query's distance from its match, in the sensor's frame: one component for a plane, and two for
// an edge.
struct Residual {
  Component parts[2];
  float length2;
  float pose_variance;  // what the pose's own error adds to it
  int on_weak_axis;
};

INLINE Residual residual_of(const Objective& objective, const Hypothesis& hypothesis,
                            const Query& query, Vec3 local) {
  const Vec3* rotation = hypothesis.motion.rotation;
  const Vec3 offset = rotate_back(rotation, query.position - query.match.anchor);
  const Vec3 axis = rotate_back(rotation, query.match.axis);
  const Vec3 first = query.match.kind == PLANE ? axis : perpendicular_to(axis);
  const Vec3 weak_axes[2] = {rotate_back(rotation, objective.weak_axes[0]),
                             rotate_back(rotation, objective.weak_axes[1])};
  Residual residual = {};
  for (int i = 0; i <= query.match.kind; ++i) {
    residual.parts[i] = component_along(i ? cross(axis, first) : first, offset, weak_axes);
    const Vec3 slope = residual.parts[i].slope;
    residual.length2 += squared(residual.parts[i].residual);
    residual.on_weak_axis |=
        squared(dot(slope, weak_axes[0])) + squared(dot(slope, weak_axes[1])) > 1e-4f;
    residual.pose_variance =
        greater(residual.pose_variance,
                variance_along(hypothesis.position_covariance, slope) +
                    variance_along(hypothesis.rotation_covariance, cross(local, slope)));
  }
  return residual;
}

// Sums up `Surroundings::extent` in fixed point. Rays are weighted by their range, so that a body
// which fills the view does not make the scene look small. The caps prevent overflow.
INLINE void add_to_extent(Tile& tile, Vec3 ray, float reach) {
  const float range2 = dot(ray, ray), weight = lesser(square_root(range2) / reach, 30.0f);
  const Sym3 term = weight * EXTENT_UNIT / greater(squared(reach), 0.01f * range2) * outer(ray);
  const float entries[7] = {
      term.xx, term.xy, term.xz, term.yy, term.yz, term.zz, weight * EXTENT_UNIT};
  for (int i = 0; i < 7; ++i) tile_add(&tile.histogram[EXTENT_TOTALS + i], (int)entries[i]);
}

// 0..1: how well a match fits, whatever the kernel.
INLINE float closeness(const Match& found, const Residual& residual, float radius) {
  return 1.0f / squared(1.0f + residual.length2 / (squared(radius) + 4.0f * found.variance));
}

// How much a match says that the pose is right.
INLINE Support support_of(const Match& found, const Residual& residual, float radius, float cell) {
  const float radius2 = squared(radius), fit = closeness(found, residual, radius);
  const float precision = found.pole ? 1.0f : radius2 / (radius2 + found.variance);
  // A coarse cell that straddles a corner looks like a plane across the weak axis.
  const float sharpness = residual.on_weak_axis && !found.pole ? squared(cell / found.cell) : 1.0f;
  const float potential = found.stillness * precision;
  return {potential * fit, sharpness * potential * fit, sharpness * potential};
}

INLINE Vec3 ray_of(const Query& query, const Motion& motion) {
  return query.position - to_map(motion, query.patch.sensor);
}

// Moves the query with the hypothesis, and matches it again if it has moved far.
INLINE void place_query(const Objective& objective, const Motion& motion, Vec3 local,
                        Query& query) {
  query.position = to_map(motion, local);
  query.weight = 0.0f;
  const Vec3 moved = query.position - query.matched_at;
  if (dot(moved, moved) <= squared(REMATCH_CELLS * cell_size(objective.map.finest_level))) return;
  const Gaussian& shape = query.patch.shape;
  const Gaussian placed = {shape.mass, query.position, rotate(motion.rotation, shape.spread)};
  query.match = match(objective.map, objective.scene, motion, placed, ray_of(query, motion));
  query.matched_at = query.position;
}

// Adds one query's residual to the tile.
INLINE void add_residual(const Objective& objective, const Hypothesis& hypothesis, Query& query,
                         Tile& tile) {
  const Motion& motion = hypothesis.motion;
  const float cell = cell_size(objective.map.finest_level), time = query.patch.time;
  const Vec3 local = deskew(motion, query.patch.shape.mean, time);
  place_query(objective, motion, local, query);
  add_to_extent(tile, ray_of(query, motion), objective.reach);
  const Match& found = query.match;
  if (found.kind == UNMATCHED) return;

  const Residual residual = residual_of(objective, hypothesis, query, local);
  const float weak_noise = residual.on_weak_axis ? WEAK_AXIS_NOISE * found.cell / cell : 0.0f;
  const float relative = (found.variance + squared(weak_noise)) / objective.typical_variance;
  count_in(tile.histogram + found.kind * BINS, residual.length2 / relative);
  tile_add(&tile.histogram[VARIANCE_TOTAL], (int)(bits_of(found.variance) >> 16));
  tile_add(&tile.histogram[TRUST_TOTAL], (int)(found.trust * TRUST_UNIT));
  tile_add(&tile.histogram[FIT_TOTAL],
           (int)(closeness(found, residual, objective.support_radius) * TRUST_UNIT));

  // The ground fits at any forward offset. A c learned from it would reject the few points that do
  // show the offset, so each residual's c is widened by the pose's variance in its own direction.
  const float widening = relative + residual.pose_variance / squared(objective.scales[found.kind]);
  const float reach2 = squared(SEARCH_CELLS * cell) + 9.0f * residual.pose_variance;
  const float* weights = objective.weights + found.kind * BINS;
  const float robust =
      residual.length2 < reach2 ? weight_at(weights, residual.length2 / widening) : 0.0f;
  query.weight = lesser(robust / greater(weights[0], 1e-30f), 1.0f);
  const float trust = objective.weight_scale * found.trust * (found.pole ? POLE_WEIGHT : 1.0f);
  const float weight = trust * robust / widening;
  Support support = support_of(found, residual, objective.support_radius, cell);

  // A 2D laser stays in its plane, so each of its points is level with what it matches.
  const Vec3 across = objective.scan_normal;
  if (dot(across, across) > 0.0f) {
    support = {0.5f * support.close, 0.5f * support.certain, 0.5f * support.potential};
    const float height = dot(across, rotate_back(motion.rotation, query.position - found.anchor));
    add_row(tile, local, time, {across, across, height}, weight, support);
  }
  for (int i = 0; i <= found.kind; ++i)
    add_row(tile, local, time, residual.parts[i], weight, support);
}

// One item per query, or more while the host does not know their number: it would have to wait.
INLINE void linearise(const LineariseArgs& args, int index, Tile& tile) {
  if (index == 0)
    for (int term = 0; term < TERMS; ++term) args.next_sums[term] = 0.0;
  if (index >= *args.query_count) return;
  tile_add(&tile.histogram[QUERY_TOTAL], 1);
  add_residual(args.objective, args.hypothesis, args.queries[index], tile);
}

// One item per guess and patch. A guess moves far between iterations, so no match is kept.
INLINE void linearise_guesses(const LineariseGuessesArgs& args, int item, Tile& tile) {
  Query query = {args.patches[item % args.per_guess], {}, {NEVER_MATCHED, 0.0f, 0.0f}, {}, 0.0f};
  add_residual(args.objective, args.guesses[item / args.per_guess], query, tile);
}
