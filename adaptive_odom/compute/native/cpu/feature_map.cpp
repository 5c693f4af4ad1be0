// The routines of the map on the CPU.
#include "../matching.h"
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

// What these routines list, they list in the order of their items only on one thread.
constexpr int ONE_THREAD = VOXEL_SLOTS;

ITEM_ROUTINE(select_queries, SelectQueriesArgs, ONE_THREAD)
ITEM_ROUTINE(place_patches, PlacePatchesArgs, ONE_THREAD)
ITEM_ROUTINE(merge_arrivals, MergeArrivalsArgs, ONE_THREAD)
ITEM_ROUTINE(prune_map, PruneMapArgs, 32)
