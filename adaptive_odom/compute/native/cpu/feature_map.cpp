// The routines of the map on the CPU. Each step is a short loop over a batch of arrivals, so that
// the cells which one step asks for have come when the next needs them.
#include "../matching.h"
#include "launch.h"

namespace {

constexpr int BATCH = 64;

INLINE void enlist_all(const MapView& map, int level, Arrival* arrivals, const int* indices,
                       int count) {
  Columns<Vec3, BATCH> points = {};
  u64 keys[BATCH], marks[BATCH];
  int slots[BATCH];
  for (int i = 0; i < count; ++i) store(points, i, arrivals[indices[i]].shape.mean);
  for (int i = 0; i < BATCH; ++i) {
    keys[i] = key_at(map, level, load(points, i));
    slots[i] = home_group(keys[i], MAP_SLOTS);
  }
  for (int i = 0; i < BATCH; ++i) marks[i] = marks_at(map.marks, slots[i]);
  for (int i = 0; i < BATCH; ++i) {
    const int slot = likely_slot(marks[i], MAP_SLOTS, keys[i]);
    slots[i] = std::max(slot, ~slot);
  }
  for (int i = 0; i < count; ++i) prefetch(&map.cells[slots[i]]);
  for (int i = 0; i < count; ++i) enlist(map, keys[i], slots[i], arrivals[indices[i]], indices[i]);
}

VECTORISED void place_all(const PlacePatchesArgs& shared, int items) {
  const PlacePatchesArgs args = shared;
  for (int next = 0; next < items;) {
    int indices[BATCH] = {}, count = 0;
    for (; next < items && count < BATCH; ++next) {
      args.arrivals[next].slot = -1;
      indices[count] = next, count += args.patches[next].ticket < args.chance;
    }
    Columns<Patch, BATCH> patches;
    gather(patches, count, [&](int i) { return &args.patches[indices[i]]; });
    FOR_LANES(count) store(patches, item, to_map(args.motion, load(patches, item)));
    for (int i = 0; i < count; ++i) args.arrivals[indices[i]] = arrival_of(load(patches, i));
    enlist_all(args.map, args.map.finest_level, args.arrivals, indices, count);
  }
}

VECTORISED void merge_all(const MergeArrivalsArgs& shared, int items) {
  const MergeArrivalsArgs args = shared;
  for (int next = 0; next < items;) {
    int indices[BATCH], count = 0;
    for (; next < items && count < BATCH; ++next)
      indices[count] = next, count += args.arrivals[next].slot >= 0;
    for (int i = 0; i < count; ++i) prefetch(&args.map.cells[args.arrivals[indices[i]].slot]);
    for (int i = 0; i < count; ++i) merge_list(args, args.arrivals[indices[i]]);
    if (!is_coarsest(args.map, args.level))
      enlist_all(args.map, args.level + 1, args.arrivals, indices, count);
  }
}

}  // namespace

// What these list, they list in the order of their items only on one thread.
ITEM_ROUTINE(select_queries, SelectQueriesArgs, VOXEL_SLOTS)
EXPORT void launch_place_patches(ThreadPool*, int items, const PlacePatchesArgs* args) {
  place_all(*args, items);
}
EXPORT void launch_merge_arrivals(ThreadPool*, int items, const MergeArrivalsArgs* args) {
  merge_all(*args, items);
}

ITEM_ROUTINE(prune_map, PruneMapArgs, 32)
