// One pass gives an iteration all it needs: the histogram of the residuals, and the normal
// equations under a table of weights. Items first write rows into a tile; then each term is summed.
#pragma once
#include "algebra.h"

constexpr int BINS = 80;
constexpr int CLASSES = 2;
constexpr int TILE_ITEMS = 128;
constexpr int TILE_ROWS = 384;  // up to three rows an item

// The layout of the sums. With f = (Jacobian, residual), for each power of time there is the upper
// triangle of f f^T, row by row. Then come a 3x3 matrix for each kind of `Support`; the
// histograms; and the totals of the matches' log variance, of their trust, of their closeness, of
// the queries and of the scene's extent.
constexpr int POWERS = 5;
constexpr int PRODUCTS = 28;
constexpr int ROW_TERMS = POWERS * PRODUCTS + 18;
constexpr int VARIANCE_TOTAL = CLASSES * BINS;
constexpr int TRUST_TOTAL = VARIANCE_TOTAL + 1;
constexpr int FIT_TOTAL = TRUST_TOTAL + 1;
constexpr int QUERY_TOTAL = FIT_TOTAL + 1;
constexpr int EXTENT_TOTALS = QUERY_TOTAL + 1;
constexpr int COUNTERS = EXTENT_TOTALS + 7;
constexpr int TERMS = ROW_TERMS + COUNTERS;
constexpr int TRUST_UNIT = 65536;
constexpr int EXTENT_UNIT = 4096;

struct Tile {
  float factor[10][TILE_ROWS];          // Jacobian, residual, direction
  float weight[POWERS + 3][TILE_ROWS];  // times each power of time; then each kind of support
  int histogram[COUNTERS];
  int rows;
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

// A match's weights, from 0 to 1, in the sums of n n^T by which a fit is judged.
struct Support {
  float close;      // as far as it fits; n is its direction
  float certain;    // the same, without what noise gives a weak axis; n is its slope
  float potential;  // what `certain` would be if it fitted exactly
};

INLINE void add_row(Tile& tile, Vec3 point, float time, const Component& part, float weight,
                    Support support) {
  const int row = tile_add(&tile.rows, 1);
  const Vec3 force = part.slope, torque = cross(point, force), along = part.direction;
  const float factors[10] = {force.x,  force.y,       force.z, torque.x, torque.y,
                             torque.z, part.residual, along.x, along.y,  along.z};
  for (int i = 0; i < 10; ++i) tile.factor[i][row] = factors[i];
  for (int power = 0; power < POWERS; ++power, weight *= time) tile.weight[power][row] = weight;
  tile.weight[POWERS][row] = support.close;
  tile.weight[POWERS + 1][row] = support.certain;
  tile.weight[POWERS + 2][row] = support.potential;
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
    add_row(tile, source, 0.0f, {axis, axis, dot(axis, offset)}, weight, {});
  }
}

// Where the sums of the tile that begins with this item go.
template <class Args>
INLINE double* sums_at(const Args& args, int) {
  return args.sums;
}

// One of the TERMS sums over a tile. In double, the order of rows does not show in a float.
INLINE double sum_term(const Tile& tile, int term) {
  if (term >= ROW_TERMS) return tile.histogram[term - ROW_TERMS];
  const int past = term - POWERS * PRODUCTS;
  const int matrix = past / 6, weight = past < 0 ? term / PRODUCTS : POWERS + matrix;
  const int begin = past < 0 || matrix ? 0 : 7, end = past < 0 ? 7 : begin + 3;
  int first = begin, second = first + (past < 0 ? term % PRODUCTS : past % 6);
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
