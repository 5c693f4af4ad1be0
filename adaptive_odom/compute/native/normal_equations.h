// One pass gives an iteration all it needs: the histogram of the residuals, and the normal
// equations under a table of weights. Items first write rows into a tile; then each term is summed.
#pragma once
#include "matching.h"

constexpr int BINS = 80;
constexpr int CLASSES = 2;
constexpr int TILE_ITEMS = 128;
constexpr int TILE_ROWS = 384;  // up to three rows an item

// The layout of the sums. With f = (Jacobian, residual), for each power of time there is the
// upper triangle of f f^T, row by row; then the support matrix; then the histograms.
constexpr int POWERS = 5;
constexpr int PRODUCTS = 28;
constexpr int SUPPORT_TERMS = 6;
constexpr int HISTOGRAM_UNIT = 1024;  // what a residual of quality 1 counts for
constexpr int ROW_TERMS = POWERS * PRODUCTS + SUPPORT_TERMS;
constexpr int TERMS = ROW_TERMS + CLASSES * BINS;

struct Tile {
  float factor[10][TILE_ROWS];  // Jacobian, residual, direction
  float weight[POWERS + 1][TILE_ROWS];  // times each power of time; then the support's weight
  int histogram[CLASSES * BINS];
  int rows;
};

struct LineariseArgs {
  MapView map;
  Query* queries;
  double* sums;
  Motion motion;
  Vec3 weak_axes[2];  // in the sensor's frame, or zero
  float support_radius;
  float weights[CLASSES * BINS];
};

struct LinearisePairsArgs {
  const Vec3* source;
  const Vec3* target;
  double* sums;
  Motion motion;
  float weights[BINS];
};

// Counts a residual and returns its weight. The bits of a float are a piecewise linear logarithm:
// the nodes lie at 2^-30 times 1, 1.5, 2, 3, 4, 6 and so on.
INLINE float count_and_weigh(float residual2, float quality, const float* weights, int* histogram) {
  constexpr u32 FIRST = (127 - 30) << 23, STEP = 1 << 22, LAST = FIRST + (BINS - 1) * STEP - 1;
  const u32 bits = bits_of(residual2);
  const u32 position = (bits < FIRST ? FIRST : bits > LAST ? LAST : bits) - FIRST;
  tile_add(&histogram[(position + STEP / 2) / STEP], (int)(quality * HISTOGRAM_UNIT));
  const float* node = weights + position / STEP;
  return node[0] + (float)(position % STEP) / STEP * (node[1] - node[0]);
}

// The row of a residual that `point` reduces by moving against `slope`, all in the sensor's frame.
INLINE void add_row(Tile& tile, Vec3 point, float time, Vec3 slope, float residual, float weight,
                    Vec3 direction, float support) {
  const int row = tile_add(&tile.rows, 1);
  const Vec3 torque = cross(point, slope);
  const float factors[10] = {slope.x,  slope.y,  slope.z,     torque.x,    torque.y,
                             torque.z, residual, direction.x, direction.y, direction.z};
  for (int i = 0; i < 10; ++i) tile.factor[i][row] = factors[i];
  for (int power = 0; power < POWERS; ++power, weight *= time) tile.weight[power][row] = weight;
  tile.weight[POWERS][row] = support;
}

// Noise tilts normals a little. Along an axis that little else constrains, those tilts would add
// up to a firm and false hold.
INLINE Vec3 without_noise_along(const Vec3* weak_axes, Vec3 normal) {
  for (int i = 0; i < 2; ++i) {
    const float tilt = dot(normal, weak_axes[i]);
    if (squared(tilt) < squared(0.15f)) normal = normal - tilt * weak_axes[i];
  }
  return normal;
}

// One item per query.
INLINE void linearise(const LineariseArgs& args, int index, Tile& tile) {
  Query& query = args.queries[index];
  const Motion& motion = args.motion;
  const float time = query.patch.time;
  const Vec3 local = deskew(motion, query.patch.shape.mean, time), point = to_map(motion, local);
  const Vec3 moved = point - query.matched_at;
  if (dot(moved, moved) > squared(0.2f * cell_size(args.map.finest_level)))
    match(args.map, motion, point, query);
  if (query.kind == UNMATCHED) return;

  const Vec3 offset = rotate_back(motion.rotation, point - query.anchor);
  Vec3 directions[2] = {rotate_back(motion.rotation, query.axis), {}};
  if (query.kind == EDGE) {
    const Vec3 edge = directions[0];
    directions[0] = normalised({edge.z, 0.0f, -edge.x});
    directions[1] = cross(edge, directions[0]);
  }
  const float residuals[2] = {dot(directions[0], offset), dot(directions[1], offset)};
  const float residual2 = squared(residuals[0]) + squared(residuals[1]);
  query.squared_residual = query.quality * residual2;
  const float weight =
      query.quality * count_and_weigh(query.squared_residual, query.quality,
                                      args.weights + query.kind * BINS,
                                      tile.histogram + query.kind * BINS);
  const float support = query.quality / squared(1.0f + residual2 / squared(args.support_radius));
  for (int i = 0; i <= query.kind; ++i)
    add_row(tile, local, time, without_noise_along(args.weak_axes, directions[i]), residuals[i],
            weight, directions[i], support);
}

// One item per pair of matched points.
INLINE void linearise_pairs(const LinearisePairsArgs& args, int index, Tile& tile) {
  const Vec3 source = args.source[index];
  const Vec3 offset =
      rotate_back(args.motion.rotation, to_map(args.motion, source) - args.target[index]);
  const float weight = count_and_weigh(dot(offset, offset), 1.0f, args.weights, tile.histogram);
  for (int i = 0; i < 3; ++i) {
    const Vec3 axis = {(float)(i == 0), (float)(i == 1), (float)(i == 2)};
    add_row(tile, source, 0.0f, axis, dot(axis, offset), weight, axis, 0.0f);
  }
}

// One of the TERMS sums over a tile. In double, the order of rows does not show in a float.
INLINE double sum_term(const Tile& tile, int term) {
  if (term >= ROW_TERMS) return tile.histogram[term - ROW_TERMS] * (1.0 / HISTOGRAM_UNIT);
  const int power = term / PRODUCTS, end = power < POWERS ? 7 : 10;
  int first = power < POWERS ? 0 : 7, second = first + term % PRODUCTS;
  while (second >= end) second += ++first - end;
  const float *w = tile.weight[power], *a = tile.factor[first], *b = tile.factor[second];
  double lanes[8] = {}, sum = 0.0;  // independent sums, for the CPU's vector units
  int row = 0;
  for (; row + 8 <= tile.rows; row += 8)
    for (int i = 0; i < 8; ++i) lanes[i] += w[row + i] * a[row + i] * b[row + i];
  for (; row < tile.rows; ++row) sum += w[row] * a[row] * b[row];
  for (int i = 0; i < 8; ++i) sum += lanes[i];
  return sum;
}
