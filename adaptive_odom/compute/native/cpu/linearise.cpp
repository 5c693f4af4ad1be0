// The routines of linearise.h on the CPU. Where a GPU's thread takes all the steps for one query,
// here each step is a loop over a whole tile, which the compiler puts on the vector units.
#include "../linearise.h"

#include <array>
#include <cstddef>

#include "look_around.h"

namespace {

// The columns of one member, which begins so many bytes into its struct.
template <class Member, class T>
INLINE Columns<Member>& part_of(Columns<T>& whole, int offset) {
  return *(Columns<Member>*)whole.words[offset / 4];
}

// The queries that still look for a match are kept together, so that no lane idles.
INLINE void match_tile(const Objective& objective, const Motion& motion, Columns<Query>& queries,
                       int count) {
  const MapView map = objective.map;
  const Vec3 spin_axis = rotate(motion.rotation, objective.scene.spin_axis);
  alignas(64) Columns<Seeker> seekers;
  alignas(64) Columns<Neighbourhood> near;
  const float finest = cell_size(map.finest_level);
  FOR_LANES(TILE_ITEMS) {
    Query query = placed(load(queries, item), motion);
    Seeker seeker = seeker_of(query, motion);
    const bool is_stale = needs_match(query, finest);
    seeker.is_done = either(is_stale, 0.0f, 1.0f);
    query.matched_at = either(is_stale, query.position, query.matched_at);
    store(queries, item, query);
    store(seekers, item, seeker);
  }
  int items[TILE_ITEMS], left = 0;
  for (int item = 0; item < count; ++item)
    items[left] = item, left += load(seekers, item).is_done == 0.0f;
  if (left < count)
    for (int i = 0; i < left; ++i) store(seekers, i, load(seekers, items[i]));
  for (int level = map.finest_level; left; ++level) {
    look_around(map, level, seekers, left, near);
    const float cell = cell_size(level);
    FOR_LANES(left) {
      const Seeker seeker = load(seekers, item);
      store(seekers, item, shown(seeker, load(near, item), objective.scene, spin_axis, cell));
    }
    const bool is_last = is_coarsest(map, level);
    int done[TILE_ITEMS], kept[TILE_ITEMS], next = 0;
    for (int i = 0; i < left; ++i)
      done[i - next] = kept[next] = i, next += !is_last & (load(seekers, i).is_done == 0.0f);
    auto& matches = part_of<Match>(queries, offsetof(Query, match));
    for (int i = 0; i < left - next; ++i)
      store(matches, items[done[i]], load(seekers, done[i]).best);
    for (int i = 0; i < next; ++i)
      store(seekers, i, load(seekers, kept[i])), items[i] = items[kept[i]];
    left = next;
  }
}

// Compilers pass a vector that is wider than the machine's through memory, so these suit AVX2.
typedef double Doubles __attribute__((vector_size(32)));
typedef Doubles WeightColumn[TILE_ROWS / 4];

INLINE void widen(Floats four, Doubles& wide) {
  wide = Doubles{four[0], four[1], four[2], four[3]};
}

INLINE double total_of(const Doubles* halves) {
  const Doubles lanes = halves[0] + halves[1];
  return (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]);
}

// The terms from `first` on come in so many runs of one length, which differ only in their weight.
template <int RUNS>
INLINE void sum_runs(const Tile& tile, const WeightColumn* weights, int first, int length,
                     double* sums) {
  static constexpr auto FACTORS = [] {
    std::array<Factors, TOTAL_TERMS> table = {};
    for (int term = 0; term < TOTAL_TERMS; ++term) table[term] = factors_of(term);
    return table;
  }();
  for (int term = first; term < first + length; ++term) {
    const Factors of = FACTORS[term];
    const Floats *one = (Floats*)tile.rows.words[of.first],
                 *other = (Floats*)tile.rows.words[of.second];
    Doubles lanes[RUNS][2] = {}, product;
    for (int i = 0; i < (TILE_ITEMS + tile.more_rows) / 4; i += 2)
      UNROLLED for (int half = 0; half < 2; ++half) {
        widen(one[i + half] * other[i + half], product);
        UNROLLED for (int run = 0; run < RUNS; ++run) lanes[run][half] +=
            weights[of.weight - WEIGHTS + run][i + half] * product;
      }
    UNROLLED for (int run = 0; run < RUNS; ++run) sums[term + run * length] = total_of(lanes[run]);
  }
}

// As `sum_term` would, but in eight lanes of which each is summed by itself.
INLINE void sum_tile(Tile& tile, double* sums) {
  while (tile.more_rows % 8) add_row(tile, Row{});
  constexpr int COLUMNS = sizeof(Row) / 4 - WEIGHTS;
  WeightColumn weights[COLUMNS];
  for (int column = 0; column < COLUMNS; ++column)
    for (int i = 0; i < (TILE_ITEMS + tile.more_rows) / 4; ++i)
      widen(((Floats*)tile.rows.words[WEIGHTS + column])[i], weights[column][i]);
  sum_runs<POWERS>(tile, weights, 0, PRODUCTS, sums);
  sum_runs<1>(tile, weights, CLOSE_TERMS, CERTAIN_TERMS - CLOSE_TERMS, sums);
  sum_runs<2>(tile, weights, CERTAIN_TERMS, (TOTAL_TERMS - CERTAIN_TERMS) / 2, sums);
  for (int term = TOTAL_TERMS; term < HISTOGRAM_TERMS; ++term) {
    Doubles lanes[2] = {}, four;
    UNROLLED for (int i = 0; i < TILE_ITEMS / 4; ++i) {
      widen(((Floats*)tile.totals.words[term - TOTAL_TERMS])[i], four);
      lanes[i % 2] += four;
    }
    sums[term] = total_of(lanes);
  }
  for (int term = HISTOGRAM_TERMS; term < TERMS; ++term) sums[term] = sum_term(tile, term);
}

template <int AXES>
INLINE void fill_tile(const Objective& objective, const Hypothesis& hypothesis,
                      Columns<Query>& queries, int count, Tile& tile) {
  const float cell = cell_size(objective.map.finest_level);
  alignas(64) float residuals2[TILE_ITEMS], says[TILE_ITEMS];
  auto& weights = part_of<float>(queries, offsetof(Query, weight));
  FOR_LANES(TILE_ITEMS) {
    const Terms terms = terms_of<AXES>(objective, hypothesis, load(queries, item), cell);
    store(tile.rows, item, terms.first);
    store(tile.totals, item, terms.totals);
    store(weights, item, terms.weight);
    residuals2[item] = terms.residual2, says[item] = terms.say;
  }
  for (int item = count; item < TILE_ITEMS; ++item) clear_item(tile, item);
  std::fill_n(tile.histogram, CLASSES * BINS, 0);
  tile.more_rows = 0;
  for (int item = 0; item < count; ++item) {
    const float kind = load(queries, item).match.kind;
    count_in(tile.histogram + (kind == EDGE) * BINS, residuals2[item], says[item]);
    if (kind != EDGE && !is_flat(objective)) continue;
    const Terms terms = terms_of<AXES>(objective, hypothesis, load(queries, item), cell);
    add_further_rows(objective, kind, terms, tile);
  }
}

VECTORISED void linearise_tile(const Objective& shared, const Hypothesis& guess,
                               Columns<Query>& queries, int count, double* sums) {
  const Objective objective = shared;
  const Hypothesis hypothesis = guess;
  match_tile(objective, hypothesis.motion, queries, count);
  alignas(64) Tile tile;
  const WeakAxis& first = objective.weak_axes[0];
  if (dot(first.linear, first.linear) + dot(first.angular, first.angular) == 0.0f)
    fill_tile<0>(objective, hypothesis, queries, count, tile);
  else
    fill_tile<WEAK_AXES>(objective, hypothesis, queries, count, tile);
  sum_tile(tile, sums);
}

// The tiles' sums are added in the tiles' order, so that the threads' order does not show.
template <class Args, class Step>
void run_tiles(ThreadPool& pool, const Args& args, int items, Step step) {
  constexpr int TILES_AT_ONCE = 48;
  double sums[TILES_AT_ONCE][TERMS];
  for (int first = 0; first < items; first += TILES_AT_ONCE * TILE_ITEMS) {
    const int tiles = std::min((items - first + TILE_ITEMS - 1) / TILE_ITEMS, TILES_AT_ONCE);
    pool.run(tiles, [&](int i) {
      const int begin = first + i * TILE_ITEMS;
      step(begin, std::min(TILE_ITEMS, items - begin), sums[i]);
    });
    for (int i = 0; i < tiles; ++i) {
      double* totals = sums_at(args, first + i * TILE_ITEMS);
      for (int term = 0; term < TERMS; ++term) totals[term] += sums[i][term];
    }
  }
}

}  // namespace

EXPORT void launch_linearise(ThreadPool* pool, int, const LineariseArgs* args) {
  std::fill_n(args->next_sums, TERMS, 0.0);
  // A scan's first pass reads nearly all of the marks, which come faster in order.
  if (load(tile_of(args->queries, 0), 0).matched_at.x == NEVER_MATCHED)
    for (int slot = 0; slot < MAP_SLOTS; slot += 64) prefetch(args->objective.map.marks + slot);
  run_tiles(*pool, *args, *args->query_count, [&](int begin, int count, double* sums) {
    linearise_tile(args->objective, args->hypothesis, tile_of(args->queries, begin), count, sums);
  });
}

EXPORT void launch_linearise_guesses(ThreadPool* pool, int items,
                                     const LineariseGuessesArgs* args) {
  run_tiles(*pool, *args, items, [&](int begin, int count, double* sums) {
    alignas(64) Columns<Query> queries;
    const Patch* patches = args->patches + begin % args->per_guess;
    for (int item = 0; item < count; ++item) store(queries, item, query_of(patches[item]));
    linearise_tile(args->objective, args->guesses[begin / args->per_guess], queries, count, sums);
  });
}

EXPORT void launch_linearise_pairs(ThreadPool* pool, int items, const LinearisePairsArgs* args) {
  run_tiles(*pool, *args, items, [&](int begin, int count, double* sums) {
    Tile tile = {};
    for (int index = begin; index < begin + count; ++index) linearise_pairs(*args, index, tile);
    sum_tile(tile, sums);
  });
}
