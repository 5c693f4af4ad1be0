// The routines of the map on the CPU.
#include "../matching.h"
#include "launch.h"

INLINE void prefetch_cell(const MapView& map, u64 key) {
  const int home = home_slot(key, MAP_SLOTS);
  prefetch(&map.cells[home]);
  prefetch(&map.cells[next_slot(home)]);
}

INLINE void look_ahead(const MergeArrivalsArgs& args, int index) {
  const Arrival& arrival = args.arrivals[index];
  if (arrival.slot < 0) return;
  prefetch(&args.map.cells[arrival.slot]);
  prefetch_cell(args.map, key_at(args.map, args.level + 1, arrival.shape.mean));
}

// What these routines list, they list in the order of their items only on one thread.
constexpr int ONE_THREAD = VOXEL_SLOTS;

ITEM_ROUTINE(select_queries, SelectQueriesArgs, ONE_THREAD)
ITEM_ROUTINE(merge_arrivals, MergeArrivalsArgs, ONE_THREAD)
ITEM_ROUTINE(prune_map, PruneMapArgs, 32)

// In two passes, so that the second can ask ahead for the cells that the first has found.
EXPORT void launch_place_patches(ThreadPool*, int items, const PlacePatchesArgs* shared) {
  const PlacePatchesArgs args = *shared;
  const int level = args.map.finest_level;
  for (int index = 0; index < items; ++index) args.arrivals[index] = arrival_of(args, index);
  for (int index = -2 * LOOK_AHEAD; index < items; ++index) {
    if (const int ahead = index + 2 * LOOK_AHEAD; ahead < items)
      prefetch_cell(args.map, key_at(args.map, level, args.arrivals[ahead].shape.mean));
    if (index >= 0) enlist(args.map, level, args.arrivals[index], index);
  }
}
