// One pass gives an iteration all it needs: the histogram of the residuals, and the normal
// equations under a table of weights. Items first write rows into a tile; then each term is summed.
#pragma once
#include "algebra.h"

constexpr int BINS = 80;
constexpr int CLASSES = 2;
constexpr int POWERS = 5;
constexpr int TILE_ROWS = 3 * TILE_ITEMS;
constexpr int COUNT_UNIT = 256;  // what a residual with a full say adds to its bin

// A match's weights, from 0 to 1, in the sums by which a fit is judged.
struct Support {
  float close;      // as far as it fits
  float certain;    // the same, without what noise gives a weak axis
  float potential;  // what `certain` would be if it fitted exactly
};

// One component of a residual, in the sensor's frame.
struct Row {
  Vec3 slope, torque;  // its Jacobian by the pose, as far as that can be believed
  float residual;
  Vec3 direction, moment;  // the same Jacobian as the map has it
  float weights[POWERS];   // times each power of the point's time
  Support support;
};

// What is summed once for each query.
struct Totals {
  Sym3 extent;  // ray ray^T, by the next weight
  float range, queries, matches[CLASSES];
  float log_variance, trust, fit;  // of the matches; the first is the top 16 bits of a float
  float weight, bend;              // the second is times the first
  Gaussian fitting;                // the raw moments of the points, by their close support
};

// The sums are the upper triangles, row by row, of these matrices: with f = (slope, torque,
// residual), f f^T for each power of time; the 6x6 of close support; the 3x3 of certain and of
// potential support. Then come the `Totals` and the histograms.
constexpr int PRODUCTS = 28;
constexpr int CLOSE_TERMS = POWERS * PRODUCTS;
constexpr int CERTAIN_TERMS = CLOSE_TERMS + 21;
constexpr int TOTAL_TERMS = CERTAIN_TERMS + 12;
constexpr int HISTOGRAM_TERMS = TOTAL_TERMS + 25;
constexpr int TERMS = HISTOGRAM_TERMS + CLASSES * BINS;
static_assert(sizeof(Totals) == 4 * (HISTOGRAM_TERMS - TOTAL_TERMS), "a term for each float");

// Each item has the row of its own index, and may add two more after all of those.
template <int ROWS>
struct TileOf {
  Columns<Row, ROWS> rows;
  Columns<Totals> totals;
  int histogram[CLASSES * BINS];
  int more_rows;
};
typedef TileOf<TILE_ROWS> Tile;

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
  const u32 bits = bits_of(residual2), above = bits < FIRST ? FIRST : bits;
  return (above > LAST ? LAST : above) - FIRST;
}

INLINE void count_in(int* histogram, float residual2, float say) {
  atomic_add(&histogram[(bin_position(residual2) + BIN_STEP / 2) / BIN_STEP],
             (int)(say * COUNT_UNIT));
}

// `first` is where a class's table begins among the `weights`.
INLINE float weight_at(const float* weights, int first, float residual2) {
  const u32 position = bin_position(residual2);
  const int node = first + (int)(position / BIN_STEP);
  const float below = weights[node], above = weights[node + 1];
  return below + (float)(int)(position % BIN_STEP) / BIN_STEP * (above - below);
}

INLINE Row row_of(Vec3 point, float time, Vec3 direction, Vec3 slope, float residual, float weight,
                  Support support) {
  Row row = {slope, cross(point, slope), residual, direction, cross(point, direction), {}, support};
  UNROLLED for (int power = 0; power < POWERS; ++power, weight *= time) row.weights[power] = weight;
  return row;
}

INLINE void clear_item(Tile& tile, int item) {
  store(tile.rows, item, Row{});
  store(tile.totals, item, Totals{});
}

INLINE void add_row(Tile& tile, const Row& row) {
  store(tile.rows, TILE_ITEMS + atomic_add(&tile.more_rows, 1), row);
}

// One item per pair of matched points.
INLINE void linearise_pairs(const LinearisePairsArgs& args, int index, Tile& tile) {
  const Vec3 source = args.source[index], x = {1, 0, 0}, y = {0, 1, 0}, z = {0, 0, 1};
  const Vec3 offset =
      rotate_back(args.motion.rotation, to_map(args.motion, source) - args.target[index]);
  count_in(tile.histogram, dot(offset, offset), 1.0f);
  store(tile.totals, index % TILE_ITEMS, Totals{{}, 0.0f, 1.0f, {1.0f, 0.0f}});
  const float weight = weight_at(args.weights, 0, dot(offset, offset));
  store(tile.rows, index % TILE_ITEMS, row_of(source, 0.0f, x, x, offset.x, weight, {}));
  add_row(tile, row_of(source, 0.0f, y, y, offset.y, weight, {}));
  add_row(tile, row_of(source, 0.0f, z, z, offset.z, weight, {}));
}

// Where the sums of the tile that begins with this item go.
template <class Args>
INLINE double* sums_at(const Args& args, int) {
  return args.sums;
}

// The words of a `Row` whose product is a term.
struct Factors {
  int weight, first, second;
};

constexpr int DIRECTION = 7;
constexpr int WEIGHTS = 13;
constexpr int SUPPORT = WEIGHTS + POWERS;

CONSTANT Factors factors_of(int term) {
  const bool is_close = term >= CLOSE_TERMS && term < CERTAIN_TERMS;
  const int later = term - CERTAIN_TERMS, begin = is_close ? DIRECTION : 0;
  const int end = is_close ? WEIGHTS : later < 0 ? DIRECTION : 3;
  const int entry = is_close ? term - CLOSE_TERMS : later < 0 ? term % PRODUCTS : later % 6;
  int first = begin, second = begin + entry;
  while (second >= end) second += ++first - end;
  const int weight = later < 0 ? WEIGHTS + term / PRODUCTS : SUPPORT + 1 + later / 6;
  return {weight, first, second};
}

// One of the TERMS sums over a tile. In double, the order of rows does not show in a float.
INLINE double sum_term(const Tile& tile, int term) {
  if (term >= HISTOGRAM_TERMS) return tile.histogram[term - HISTOGRAM_TERMS] * (1.0 / COUNT_UNIT);
  double sum = 0.0;
  if (term >= TOTAL_TERMS) {
    for (float total : tile.totals.words[term - TOTAL_TERMS]) sum += total;
    return sum;
  }
  const Factors of = factors_of(term);
  const auto& words = tile.rows.words;
  for (int row = 0; row < TILE_ITEMS + tile.more_rows; ++row)
    sum += (double)words[of.weight][row] * (words[of.first][row] * words[of.second][row]);
  return sum;
}
