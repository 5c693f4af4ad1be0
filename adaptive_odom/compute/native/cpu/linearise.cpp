// The routines of linearise.h on the CPU. Where a GPU's thread takes all the steps for one query,
// here each step is a loop over a whole tile, which the compiler puts on the vector units.
#include "../linearise.h"

#include <array>
#include <cstddef>
#include <vector>

#include "launch.h"

namespace {

constexpr int LANES = 16;
typedef float Lanes __attribute__((vector_size(32), may_alias, aligned(4)));
typedef double Sums __attribute__((vector_size(64)));

#define FOR_LANES(count) \
  _Pragma("GCC ivdep") for (int item = 0; item < (((count) + LANES - 1) & -LANES); ++item)

// The columns of one member, which begins so many bytes into its struct.
template <class Member, class T>
INLINE Columns<Member>& part_of(Columns<T>& whole, int offset) {
  return *(Columns<Member>*)whole.words[offset / 4];
}

// Nearby queries, later iterations and other guesses ask for the same corners again and again.
struct alignas(64) Remembered {
  u64 tag;  // of the corner and of the map's revision
  Neighbourhood cells;
};
constexpr int REMEMBERED = 8192;

INLINE void look_around(const MapView& map, int level, const Columns<Seeker>& seekers, int count,
                        Columns<Neighbourhood>& around) {
  static thread_local std::vector<Remembered> of_this_thread(REMEMBERED);
  Remembered* const memory = of_this_thread.data();
  Corner corners[TILE_ITEMS];
  u64 tags[TILE_ITEMS];
  for (int i = 0; i < count; ++i) {
    corners[i] = nearest_corner(level, load(seekers, i).patch.mean);
    tags[i] = key_around(map, corners[i], 0) + map.revision * 0xD1B54A32D192ED03ull;
    prefetch(&memory[home_slot(tags[i], REMEMBERED)]);
  }
  int fresh[TILE_ITEMS + 1], found = 0;
  for (int i = 0; i < count; ++i) {
    u64& tag = memory[home_slot(tags[i], REMEMBERED)].tag;
    fresh[found] = i, found += tag != tags[i], tag = tags[i];
  }
  // The cells are asked for first, and summed when they have come.
  Octants octants[TILE_ITEMS];
  for (int k = 0; k < found; ++k) {
    octants[k] = octants_around(map, corners[fresh[k]]);
    for (int i = 0; i < 8; ++i)
      prefetch(&map.cells[octants[k].slots[i] & -(octants[k].likely >> i & 1)]);
  }
  fresh[found] = count;
  for (int i = 0, k = 0; i < count; ++i) {
    Neighbourhood& cells = memory[home_slot(tags[i], REMEMBERED)].cells;
    if (fresh[k] == i) cells = neighbourhood(map, corners[i], octants[k++]);
    store(around, i, cells);
  }
}

// The queries that still look for a match are kept together, so that no lane idles.
INLINE void match_tile(const Objective& objective, const Motion& motion, Columns<Query>& queries,
                       int count) {
  const MapView map = objective.map;
  const Vec3 spin_axis = rotate(motion.rotation, objective.scene.spin_axis);
  alignas(64) Columns<Seeker> seekers;
  alignas(64) Columns<Neighbourhood> around = {};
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
    look_around(map, level, seekers, left, around);
    const float cell = cell_size(level);
    FOR_LANES(left) {
      const Seeker seeker = load(seekers, item);
      store(seekers, item, shown(seeker, load(around, item), objective.scene, spin_axis, cell));
    }
    const bool is_last = is_coarsest(map, level);
    int next = 0;
    for (int i = 0; i < left; ++i) {
      const Seeker seeker = load(seekers, i);
      if (is_last || seeker.is_done > 0.0f) {
        store(part_of<Match>(queries, offsetof(Query, match)), items[i], seeker.best);
      } else {
        store(seekers, next, seeker);
        items[next++] = items[i];
      }
    }
    left = next;
  }
}

// As `sum_term` would, but in lanes of which each is summed by itself.
INLINE void sum_tile(Tile& tile, double* sums) {
  while (tile.more_rows % 8) add_row(tile, Row{});
  static constexpr auto FACTORS = [] {
    std::array<Factors, TOTAL_TERMS> table = {};
    for (int term = 0; term < TOTAL_TERMS; ++term) table[term] = factors_of(term);
    return table;
  }();
  const auto& words = tile.rows.words;
  for (int term = 0; term < HISTOGRAM_TERMS; ++term) {
    Sums lanes = {};
    if (term < TOTAL_TERMS) {
      const Factors of = FACTORS[term];
      for (int row = 0; row < TILE_ITEMS + tile.more_rows; row += 8)
        lanes +=
            __builtin_convertvector((Lanes&)words[of.weight][row] * (Lanes&)words[of.first][row] *
                                        (Lanes&)words[of.second][row],
                                    Sums);
    } else {
      for (int item = 0; item < TILE_ITEMS; item += 8)
        lanes += __builtin_convertvector((Lanes&)tile.totals.words[term - TOTAL_TERMS][item], Sums);
    }
    sums[term] = ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) +
                 ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]));
  }
  for (int term = HISTOGRAM_TERMS; term < TERMS; ++term) sums[term] = sum_term(tile, term);
}

VECTORISED void linearise_tile(const Objective& shared, const Hypothesis& guess,
                               Columns<Query>& queries, int count, double* sums) {
  const Objective objective = shared;
  const Hypothesis hypothesis = guess;
  const float cell = cell_size(objective.map.finest_level);
  match_tile(objective, hypothesis.motion, queries, count);
  alignas(64) Tile tile;
  alignas(64) float residuals2[TILE_ITEMS], says[TILE_ITEMS];
  auto& weights = part_of<float>(queries, offsetof(Query, weight));
  FOR_LANES(TILE_ITEMS) {
    const Terms terms = terms_of(objective, hypothesis, load(queries, item), cell);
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
    const Terms terms = terms_of(objective, hypothesis, load(queries, item), cell);
    add_further_rows(objective, kind, terms, tile);
  }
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
