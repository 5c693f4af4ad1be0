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

static void add_sums(double* totals, const double* sums) {
  static std::mutex mutex;
  std::lock_guard<std::mutex> lock(mutex);
  for (int term = 0; term < TERMS; ++term) totals[term] += sums[term];
}

#define TILE_ROUTINE(name, Args)                                                \
  VECTORISED static void name##_range(const Args& args, int begin, int end) {   \
    alignas(64) Tile tile;                                                      \
    tile.rows = 0;                                                              \
    std::fill_n(tile.histogram, COUNTERS, 0);                                   \
    FOR_ITEMS(name(args, item, tile))                                           \
    double sums[TERMS];                                                         \
    for (int term = 0; term < TERMS; ++term) sums[term] = sum_term(tile, term); \
    add_sums(sums_at(args, begin), sums);                                       \
  }                                                                             \
  ENTRY(name, Args, TILE_ITEMS)

ITEM_ROUTINE(select_queries, SelectQueriesArgs, VOXEL_SLOTS)
TILE_ROUTINE(linearise, LineariseArgs)
TILE_ROUTINE(linearise_guesses, LineariseGuessesArgs)
TILE_ROUTINE(linearise_pairs, LinearisePairsArgs)
ITEM_ROUTINE(place_patches, PlacePatchesArgs, 512)
ITEM_ROUTINE(merge_arrivals, MergeArrivalsArgs, 1024)
ITEM_ROUTINE(prune_map, PruneMapArgs, 32)
