// The routines of the map and the solver on the CPU.
#include "../linearise.h"
#include "launch.h"

INLINE void prefetch_cell(const MapView& map, u64 key) {
  const int home = home_slot(key, MAP_SLOTS);
  prefetch(&map.cells[home]);
  prefetch(&map.cells[next_slot(home)]);
}

INLINE void look_ahead(const PlacePatchesArgs& args, int index) {
  const Patch& patch = args.patches[index];
  const Vec3 point = to_map(args.motion, deskew(args.motion, patch.shape.mean, patch.time));
  prefetch_cell(args.map, key_at(args.map, args.map.finest_level, point));
}

INLINE void look_ahead(const MergeArrivalsArgs& args, int index) {
  const Arrival& arrival = args.arrivals[index];
  if (arrival.slot < 0) return;
  prefetch(&args.map.cells[arrival.slot]);
  prefetch_cell(args.map, key_at(args.map, args.level + 1, arrival.shape.mean));
}

INLINE void look_ahead(const LineariseArgs& args, int index) {
  if (index >= *args.query_count) return;
  const Query& query = args.queries[index];
  if (query.matched_at.x != NEVER_MATCHED) return;
  const Motion& motion = args.hypothesis.motion;
  const MapView& map = args.objective.map;
  const Vec3 point = to_map(motion, deskew(motion, query.patch.shape.mean, query.patch.time));
  const Corner corner = nearest_corner(map.finest_level, point);
  for (int i = 0; i < 8; ++i) prefetch_cell(map, key_around(map, corner, i));
}

// The tiles' sums are added in the tiles' order, so that the threads' order does not show.
template <class Args>
void run_tiles(ThreadPool& pool, void (*sum_tile)(const Args&, int, int, double*), const Args& args,
               int items) {
  constexpr int TILES_AT_ONCE = 48;
  double sums[TILES_AT_ONCE][TERMS];
  for (int first = 0; first < items; first += TILES_AT_ONCE * TILE_ITEMS) {
    const int tiles = std::min((items - first + TILE_ITEMS - 1) / TILE_ITEMS, TILES_AT_ONCE);
    pool.run(tiles, [&](int i) {
      const int begin = first + i * TILE_ITEMS;
      sum_tile(args, begin, std::min(begin + TILE_ITEMS, items), sums[i]);
    });
    for (int i = 0; i < tiles; ++i) {
      double* totals = sums_at(args, first + i * TILE_ITEMS);
      for (int term = 0; term < TERMS; ++term) totals[term] += sums[i][term];
    }
  }
}

#define TILE_ROUTINE(name, Args)                                                           \
  VECTORISED static void name##_tile(const Args& args, int begin, int end, double* sums) { \
    alignas(64) Tile tile;                                                                 \
    tile.rows = 0;                                                                         \
    std::fill_n(tile.histogram, COUNTERS, 0);                                              \
    FOR_ITEMS(name(args, item, tile))                                                      \
    for (int term = 0; term < TERMS; ++term) sums[term] = sum_term(tile, term);            \
  }                                                                                        \
  EXPORT void launch_##name(ThreadPool* pool, int items, const Args* args) {               \
    run_tiles(*pool, name##_tile, *args, items);                                           \
  }

// What these routines list, they list in the order of their items only on one thread.
constexpr int ONE_THREAD = VOXEL_SLOTS;

ITEM_ROUTINE(select_queries, SelectQueriesArgs, ONE_THREAD)
TILE_ROUTINE(linearise, LineariseArgs)
TILE_ROUTINE(linearise_guesses, LineariseGuessesArgs)
TILE_ROUTINE(linearise_pairs, LinearisePairsArgs)
ITEM_ROUTINE(place_patches, PlacePatchesArgs, ONE_THREAD)
ITEM_ROUTINE(merge_arrivals, MergeArrivalsArgs, ONE_THREAD)
ITEM_ROUTINE(prune_map, PruneMapArgs, 32)
