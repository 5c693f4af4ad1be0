// One pass gives an iteration all it needs: the histogram of the residuals, and the normal
// equations under a table of weights. Items first write rows into a tile; then each term is summed.
#pragma once
#include "matching.h"

constexpr int BINS = 80;
constexpr int CLASSES = 2;
constexpr int TILE_ITEMS = 128;
constexpr int TILE_ROWS = 384;  // up to three rows an item

// The layout of the sums. With f = (Jacobian, residual), for each power of time there is the upper
// triangle of f f^T, row by row. Then come the support matrix; the histograms; and the totals of
// the matches' log variance, their trust and their outer hold.
constexpr int POWERS = 5;
constexpr int PRODUCTS = 28;
constexpr int ROW_TERMS = POWERS * PRODUCTS + 6;
constexpr int TOTALS = 3;
constexpr int COUNTERS = CLASSES * BINS + TOTALS;
constexpr int TERMS = ROW_TERMS + COUNTERS;
constexpr int TOTAL_UNIT = 65536;

struct Tile {
  float factor[10][TILE_ROWS];          // Jacobian, residual, direction
  float weight[POWERS + 1][TILE_ROWS];  // times each power of time; then for the support matrix
  int histogram[COUNTERS];
  int rows;
};

struct LineariseArgs {
  MapView map;
  Query* queries;
  double* sums;
  Motion motion;
  Sym3 position_doubt, rotation_doubt;  // covariances of the pose as it stands
  Vec3 weak_axes[2];                    // in the sensor's frame, or zero
  float typical_variance, weight_scale, mature_scans, support_radius;
  float scales[CLASSES];
  float weights[CLASSES * BINS];
};

struct LinearisePairsArgs {
  const Vec3* source;
  const Vec3* target;
  double* sums;
  Motion motion;
  float weights[BINS];
};

// Where a squared residual lies among the nodes, in steps of BIN_STEP. The bits of a float are a
// piecewise linear logarithm: the nodes lie at 2^-30 times 1, 1.5, 2, 3, 4, 6 and so on.
constexpr u32 BIN_STEP = 1 << 22;
INLINE u32 bin_position(float residual2) {
  constexpr u32 FIRST = (127 - 30) << 23, LAST = FIRST + (BINS - 1) * BIN_STEP - 1;
  const u32 bits = bits_of(residual2);
  return (bits < FIRST ? FIRST : bits > LAST ? LAST : bits) - FIRST;
}

INLINE void count_in(int* histogram, float residual2) {
  tile_add(&histogram[(bin_position(residual2) + BIN_STEP / 2) / BIN_STEP], 1);
}

INLINE float weight_at(const float* weights, float residual2) {
  const u32 position = bin_position(residual2);
  const float* node = weights + position / BIN_STEP;
  return node[0] + (float)(position % BIN_STEP) / BIN_STEP * (node[1] - node[0]);
}

// One component of a residual, in the sensor's frame.
struct Component {
  Vec3 direction;
  Vec3 slope;  // the direction as far as it can be believed
  float residual;
};

INLINE void add_row(Tile& tile, Vec3 point, float time, const Component& part, float weight,
                    float support) {
  const int row = tile_add(&tile.rows, 1);
  const Vec3 force = part.slope, torque = cross(point, force), along = part.direction;
  const float factors[10] = {force.x,  force.y,       force.z, torque.x, torque.y,
                             torque.z, part.residual, along.x, along.y,  along.z};
  for (int i = 0; i < 10; ++i) tile.factor[i][row] = factors[i];
  for (int power = 0; power < POWERS; ++power, weight *= time) tile.weight[power][row] = weight;
  tile.weight[POWERS][row] = support;
}

// Noise tilts normals a little. Along an axis that little else constrains, those tilts would add
// up to a firm and false hold, so they are taken out.
INLINE Component component_along(Vec3 direction, Vec3 offset, const Vec3* weak_axes) {
  Vec3 slope = direction;
  for (int i = 0; i < 2; ++i) {
    const float tilt = dot(slope, weak_axes[i]);
    if (squared(tilt) < squared(0.12f)) slope = slope - tilt * weak_axes[i];
  }
  return {direction, slope, dot(direction, offset)};
}

// Vehicles keep to the road and the world lies beside it. So where the two disagree on the motion
// along an axis, a point's say grows steeply with its distance from that axis, up to 12 m.
INLINE float outwardness(Vec3 point, Vec3 axis) {
  const Vec3 lever = cross(point, axis);
  const float share = lesser(square_root(dot(lever, lever)) / 12.0f, 1.0f);
  return share * share * share;
}

// One item per query.
INLINE void linearise(const LineariseArgs& args, int index, Tile& tile) {
  Query& query = args.queries[index];
  const Motion& motion = args.motion;
  const Gaussian& shape = query.patch.shape;
  const float cell = cell_size(args.map.finest_level);
  const Vec3 local = deskew(motion, shape.mean, query.patch.time), point = to_map(motion, local);
  const Vec3 moved = point - query.matched_at;
  if (dot(moved, moved) > squared(0.2f * cell)) {
    const Gaussian placed = {shape.mass, point, rotate(motion.rotation, shape.spread)};
    query.match = match(args.map, motion, placed, args.mature_scans);
    query.matched_at = point;
  }
  query.position = point;
  query.weight = 0.0f;
  const Match& found = query.match;
  if (found.kind == UNMATCHED) return;

  const Vec3 offset = rotate_back(motion.rotation, point - found.anchor);
  const Vec3 axis = rotate_back(motion.rotation, found.axis);
  const Vec3 first = found.kind == PLANE ? axis : normalised({axis.z, 0.0f, -axis.x});
  Component parts[2];
  float residual2 = 0.0f, doubt = 0.0f, weak_hold = 0.0f;
  for (int i = 0; i <= found.kind; ++i) {
    parts[i] = component_along(i ? cross(axis, first) : first, offset, args.weak_axes);
    const Vec3 slope = parts[i].slope;
    residual2 += squared(parts[i].residual);
    weak_hold += squared(dot(slope, args.weak_axes[0])) + squared(dot(slope, args.weak_axes[1]));
    doubt = greater(doubt, variance_along(args.position_doubt, slope) +
                               variance_along(args.rotation_doubt, cross(local, slope)));
  }
  // Few matches hold a weak axis, so none of them may be very sure of itself.
  const float variance = found.variance + (weak_hold > 1e-4f ? squared(0.02f) : 0.0f);
  const float relative = variance / args.typical_variance;
  count_in(tile.histogram + found.kind * BINS, residual2 / relative);
  int* totals = tile.histogram + CLASSES * BINS;
  tile_add(&totals[0], (int)(bits_of(found.variance) >> 16));
  tile_add(&totals[1], (int)(found.trust * TOTAL_UNIT));
  if (residual2 > squared(0.5f * cell) + 9.0f * doubt) return;  // the search radius

  // The ground fits at any forward offset. A c learned from it would reject the few points that do
  // show the offset, so each residual's c is widened by the pose's doubt in its own direction.
  const float widening = relative + doubt / squared(args.scales[found.kind]);
  const float* weights = args.weights + found.kind * BINS;
  const float robust = weight_at(weights, residual2 / widening);
  query.weight = lesser(robust / greater(weights[0], 1e-30f), 1.0f);
  const float trust = args.weight_scale * found.trust * (found.pole ? 10.0f : 1.0f);
  const float radius2 = squared(args.support_radius);
  const float support =
      found.pole ? 1.0f / squared(1.0f + residual2 / (radius2 + 4.0f * found.variance))
                 : radius2 / (radius2 + found.variance) / squared(1.0f + residual2 / radius2);
  if (weak_hold > 0.25f) {
    const float outer = outwardness(local, args.weak_axes[0]) * (found.pole ? 4.0f : 1.0f);
    tile_add(&totals[2], (int)(support * weak_hold * outer * TOTAL_UNIT));
  }
  for (int i = 0; i <= found.kind; ++i)
    add_row(tile, local, query.patch.time, parts[i], trust * robust / widening, support);
}

// One item per pair of matched points.
INLINE void linearise_pairs(const LinearisePairsArgs& args, int index, Tile& tile) {
  const Vec3 source = args.source[index];
  const Vec3 offset =
      rotate_back(args.motion.rotation, to_map(args.motion, source) - args.target[index]);
  count_in(tile.histogram, dot(offset, offset));
  const float weight = weight_at(args.weights, dot(offset, offset));
  for (int i = 0; i < 3; ++i) {
    const Vec3 axis = {(float)(i == 0), (float)(i == 1), (float)(i == 2)};
    add_row(tile, source, 0.0f, {axis, axis, dot(axis, offset)}, weight, 0.0f);
  }
}

// One of the TERMS sums over a tile. In double, the order of rows does not show in a float.
INLINE double sum_term(const Tile& tile, int term) {
  if (term >= ROW_TERMS) return tile.histogram[term - ROW_TERMS];
  const int past = term - POWERS * PRODUCTS;
  const int weight = past < 0 ? term / PRODUCTS : POWERS, end = past < 0 ? 7 : 10;
  int first = past < 0 ? 0 : 7, second = first + (past < 0 ? term % PRODUCTS : past);
  while (second >= end) second += ++first - end;
  const float *w = tile.weight[weight], *a = tile.factor[first], *b = tile.factor[second];
  double lanes[8] = {}, sum = 0.0;  // independent sums, for the CPU's vector units
  int row = 0;
  for (; row + 8 <= tile.rows; row += 8)
    for (int i = 0; i < 8; ++i) lanes[i] += w[row + i] * a[row + i] * b[row + i];
  for (; row < tile.rows; ++row) sum += w[row] * a[row] * b[row];
  for (int i = 0; i < 8; ++i) sum += lanes[i];
  return sum;
}
