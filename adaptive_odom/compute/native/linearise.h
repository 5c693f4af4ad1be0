// The residuals of a scan against the map, for one estimate of its motion or for many guesses.
// The steps have no branches, so that the CPU can take each for a whole tile at once.
#pragma once
#include "matching.h"
#include "normal_equations.h"

constexpr int WEAK_AXES = 3;
constexpr float REMATCH_CELLS = 0.2f;  // a query that has moved so far looks for a match again
constexpr float SEARCH_CELLS = 0.5f;   // the search radius is this and three deviations of the pose
constexpr float POLE_WEIGHT = 10.0f;   // among lorries that keep pace, poles are all that stands
constexpr float POLE_SUPPORT = 3.0f;   // and they tell one place from another

// An estimate of the motion, with the covariances of its pose in the sensor's frame.
struct Hypothesis {
  Motion motion;
  Sym3 position_covariance, rotation_covariance;
};

// A twist, in the map's frame, that few matches constrain.
struct WeakAxis {
  Vec3 linear, angular;
  float is_bare;     // 1 if they are so few that corners could outweigh them
  float floor_tilt;  // the tangent of the angle by which a false floor may tilt along it
};

// What is the same for every hypothesis.
struct Objective {
  MapView map;
  Surroundings scene;
  WeakAxis weak_axes[WEAK_AXES];  // or zeros
  Vec3 scan_normal;               // of a 2D laser's plane, or zero
  float weak_noise;               // m; few matches constrain a weak axis, so none may rule
  float typical_variance, weight_scale, reach, support_radius;
  float scales[CLASSES];
  float weights[CLASSES * BINS];
};

struct LineariseArgs {
  Objective objective;
  Hypothesis hypothesis;
  float* queries;  // `Columns` of `Query`, tile after tile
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

INLINE Vec3 ray_of(const Query& query, const Motion& motion) {
  return query.position - to_map(motion, query.patch.sensor);
}

INLINE Query placed(Query query, const Motion& motion) {
  query.local = deskew(motion, query.patch.shape.mean, query.patch.time);
  query.position = to_map(motion, query.local);
  return query;
}

INLINE bool needs_match(const Query& query, float cell) {
  const Vec3 moved = query.position - query.matched_at;
  return dot(moved, moved) > squared(REMATCH_CELLS * cell);
}

INLINE Seeker seeker_of(const Query& query, const Motion& motion) {
  const Gaussian& shape = query.patch.shape;
  const Gaussian patch = {shape.mass, query.position, rotate(motion.rotation, shape.spread)};
  return {patch, ray_of(query, motion), no_match(), 0.0f};
}

// One component of a query's distance from its match, in the sensor's frame.
struct Component {
  Vec3 direction, slope;
  float residual;
  float pose_variance;  // what the pose's own error adds to it
  float weakness;       // positive if it constrains a weak axis
};

// Noise tilts normals a little. Along an axis that little else constrains, those tilts would add
// up to firm and false information, so they are taken out: equation (7).
template <int AXES>
INLINE Component component_along(Vec3 direction, const Objective& objective,
                                 const Hypothesis& hypothesis, const Query& query) {
  Vec3 slope = direction, removed[WEAK_AXES];
  float weakness = 0.0f;
  UNROLLED for (int i = 0; i < AXES; ++i) {
    const WeakAxis& axis = objective.weak_axes[i];
    // A thick plane spans a corner, and tilts along it as the points happen to be spread.
    const float tilt2 = squared(objective.scene.noise_tilt) + axis.is_bare * query.match.bend +
                        squared(axis.floor_tilt * dot(direction, objective.scene.short_axis));
    const Vec3 whole = axis.linear + cross(axis.angular, query.position);
    const float excess = squared(dot(direction, whole)) - tilt2 * dot(whole, whole);
    weakness = greater(weakness, excess);
    Vec3 shift = whole;
    UNROLLED for (int j = 0; j < i; ++j) shift = shift - dot(shift, removed[j]) * removed[j];
    const Vec3 way = normalised(shift);
    const bool is_noise =
        (squared(dot(slope, way)) < tilt2) & (dot(shift, shift) > 1e-6f * dot(whole, whole));
    removed[i] = either(is_noise, way, Vec3{});
    slope = slope - dot(slope, removed[i]) * removed[i];
  }
  const Vec3* rotation = hypothesis.motion.rotation;
  slope = rotate_back(rotation, slope);
  const float variance = variance_along(hypothesis.position_covariance, slope) +
                         variance_along(hypothesis.rotation_covariance, cross(query.local, slope));
  const float residual = dot(direction, query.position - query.match.anchor);
  return {rotate_back(rotation, direction), slope, residual, variance, weakness};
}

// How much a match says that the pose is right. `fit` is from 0 to 1, whatever the kernel.
INLINE Support support_of(const Match& found, float fit, bool is_weak, float radius2, float cell) {
  const bool is_pole = found.pole > 0.0f;
  const float precision = either(is_pole, 1.0f, radius2 / (radius2 + found.variance));
  // A coarse cell that straddles a corner looks like a plane across the weak axis.
  const float plain = either(is_weak, squared(cell / found.cell), 1.0f);
  const float sharpness = either(is_pole, POLE_SUPPORT, plain);
  const float potential = found.stillness * precision;
  return {potential * fit, sharpness * potential * fit, sharpness * potential};
}

// Rays are weighted by their range, so that a body which fills the view does not make the scene
// look small.
INLINE Totals extent_of(Vec3 ray, float reach) {
  const float range2 = dot(ray, ray), weight = lesser(square_root(range2) / reach, 30.0f);
  return {weight / greater(squared(reach), 0.01f * range2) * outer(ray), weight, 1.0f};
}

// All that one query adds to the sums.
struct Terms {
  Row first, second, across;  // the second is an edge's, and the third a 2D laser's
  Totals totals;
  float residual2, say;  // for the histogram; the second is its weight but for the kernel, up to 1
  float weight;          // the kernel's, as a share of a perfect fit's
};

// Equation (6). `cell` is the size of the finest. Weak axes that are zeros may be left out.
template <int AXES = WEAK_AXES>
INLINE Terms terms_of(const Objective& objective, const Hypothesis& hypothesis, const Query& query,
                      float cell) {
  const Match& found = query.match;
  const bool is_edge = found.kind == EDGE, is_matched = found.kind != UNMATCHED;
  const Vec3 one = either(is_edge, perpendicular_to(found.axis), found.axis);
  const Vec3 other = either(is_edge, cross(found.axis, one), Vec3{});
  const Component first = component_along<AXES>(one, objective, hypothesis, query);
  const Component second = component_along<AXES>(other, objective, hypothesis, query);
  const float length2 = squared(first.residual) + squared(second.residual);
  const float pose_variance = greater(first.pose_variance, second.pose_variance);
  const bool is_weak = greater(first.weakness, second.weakness) > 0.0f;

  const float weak_noise = either(is_weak, objective.weak_noise * found.cell / cell, 0.0f);
  const float relative = (found.variance + squared(weak_noise)) / objective.typical_variance;
  // The ground fits at any forward offset. A c learned from it would reject the few points that do
  // show the offset, so each residual's c is widened by the pose's variance in its own direction.
  const float scale = either(is_edge, objective.scales[EDGE], objective.scales[PLANE]);
  const float widening = relative + pose_variance / squared(scale);
  const bool is_near = length2 < squared(SEARCH_CELLS * cell) + 9.0f * pose_variance;
  const float looked_up = weight_at(objective.weights, is_edge * BINS, length2 / widening);
  const float robust = either(is_near & is_matched, looked_up, 0.0f);
  const float perfect = either(is_edge, objective.weights[BINS], objective.weights[0]);
  const float trust = found.trust * either(found.pole > 0.0f, POLE_WEIGHT, 1.0f);
  const float weight = objective.weight_scale * trust * robust / widening;

  // A 2D laser stays in its plane, so each of its points is level with what it matches.
  const Vec3 across = objective.scan_normal, point = query.local;
  const float height =
      dot(rotate(hypothesis.motion.rotation, across), query.position - found.anchor);
  const float radius2 = squared(objective.support_radius), time = query.patch.time;
  const float fit = 1.0f / squared(1.0f + length2 / (radius2 + 4.0f * found.variance));
  Support support = support_of(found, fit, is_weak, radius2, cell);
  const float close = support.close, share = 1.0f - 0.5f * dot(across, across);
  support = {share * close, share * support.certain, share * support.potential};

  Totals totals = extent_of(ray_of(query, hypothesis.motion), objective.reach);
  const float matched = either(is_matched, 1.0f, 0.0f);
  totals.matches[PLANE] = either(is_edge, 0.0f, matched);
  totals.matches[EDGE] = either(is_edge, 1.0f, 0.0f);
  totals.log_variance = matched * (float)(int)(bits_of(found.variance) >> 16);
  totals.trust = found.trust, totals.fit = matched * fit;
  totals.weight = weight, totals.bend = weight * found.bend;
  totals.fitting = {close, close * point, close * outer(point)};
  return {row_of(point, time, first.direction, first.slope, first.residual, weight, support),
          row_of(point, time, second.direction, second.slope, second.residual, weight, support),
          row_of(point, time, across, across, height, weight, support),
          totals,
          length2 / relative,
          either(is_near, found.trust * either(is_edge, 1.0f, lesser(2.0f / relative, 1.0f)), 0.0f),
          lesser(robust / greater(perfect, 1e-30f), 1.0f)};
}

INLINE bool is_flat(const Objective& objective) {
  return dot(objective.scan_normal, objective.scan_normal) > 0.0f;
}

INLINE void add_further_rows(const Objective& objective, float kind, const Terms& terms,
                             Tile& tile) {
  if (kind == EDGE) add_row(tile, terms.second);
  if (kind != UNMATCHED && is_flat(objective)) add_row(tile, terms.across);
}

// All the steps for one query, as a GPU's thread takes them.
INLINE Query add_query(const Objective& objective, const Hypothesis& hypothesis, Query query,
                       int item, Tile& tile) {
  const float cell = cell_size(objective.map.finest_level);
  query = placed(query, hypothesis.motion);
  if (needs_match(query, cell)) {
    const Vec3 spin_axis = rotate(hypothesis.motion.rotation, objective.scene.spin_axis);
    query.match =
        match(objective.map, objective.scene, spin_axis, seeker_of(query, hypothesis.motion));
    query.matched_at = query.position;
  }
  const Terms terms = terms_of(objective, hypothesis, query, cell);
  store(tile.rows, item, terms.first);
  store(tile.totals, item, terms.totals);
  count_in(tile.histogram + (query.match.kind == EDGE) * BINS, terms.residual2, terms.say);
  add_further_rows(objective, query.match.kind, terms, tile);
  query.weight = terms.weight;
  return query;
}

// One item per query, or more while the host does not know their number: it would have to wait.
INLINE void linearise(const LineariseArgs& args, int index, Tile& tile) {
  if (index == 0)
    for (int term = 0; term < TERMS; ++term) args.next_sums[term] = 0.0;
  if (index >= *args.query_count) return;
  Columns<Query>& queries = tile_of(args.queries, index);
  const int item = index % TILE_ITEMS;
  store(queries, item, add_query(args.objective, args.hypothesis, load(queries, item), item, tile));
}

// One item per guess and patch. A guess moves far between iterations, so no match is kept.
INLINE void linearise_guesses(const LineariseGuessesArgs& args, int index, Tile& tile) {
  const Query query = query_of(args.patches[index % args.per_guess]);
  add_query(args.objective, args.guesses[index / args.per_guess], query, index % TILE_ITEMS, tile);
}
