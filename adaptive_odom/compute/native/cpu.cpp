// The CPU back end: the shared routines in threaded loops, loaded through ctypes.
#include <algorithm>

#include "normal_equations.h"
#include "thread_pool.h"

#define EXPORT extern "C" __attribute__((visibility("default")))

// The loader picks the widest vector instructions that the machine has.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define VECTORISED __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define VECTORISED
#endif

namespace {

// Neighbouring points mostly share a voxel, so a small private cache spares most atomics, and
// sampling a batch at a time vectorises. Thinning is several times faster for it.
VECTORISED void voxelise_range(const VoxeliseArgs& shared, int begin, int end) {
  constexpr int BATCH = 256, LINES = 512;
  const VoxeliseArgs args = shared;
  u64 keys[LINES] = {};
  VoxelSums cache[LINES];
  float x[BATCH], y[BATCH], z[BATCH], times[BATCH];
  u32 key_low[BATCH], key_high[BATCH], offsets[BATCH], instants[BATCH];
  for (; begin < end; begin += BATCH) {
    const int count = std::min(BATCH, end - begin);
    for (int i = 0; i < count; ++i) {
      const int index = index_of(args, begin + i);
      const Vec3 point = point_at(args, index);
      x[i] = point.x, y[i] = point.y, z[i] = point.z, times[i] = args.times ? args.times[index] : 0;
    }
    for (int i = 0; i < count; ++i) {
      const Sample sample = sample_of(args, {x[i], y[i], z[i]}, times[i]);
      key_low[i] = sample.key_low, key_high[i] = sample.key_high;
      offsets[i] = sample.offsets, instants[i] = sample.time;
    }
    for (int i = 0; i < count; ++i) {
      prefetch(args.points + (long long)(begin + BATCH + i) * args.stride * args.row_bytes);
      if (!key_high[i]) continue;
      const Sample sample = {key_low[i], key_high[i], offsets[i], instants[i]};
      const u64 key = key_of(sample);
      const int line = hash_of(key) >> 23;
      VoxelSums& held = cache[line];
      if (keys[line] != key) {
        if (keys[line]) add_to_voxel(args, keys[line], held);
        const int home = home_slot(key, VOXEL_SLOTS);
        prefetch(&args.keys[home]);
        prefetch(&args.sums[home]);
        keys[line] = key;
        held = VoxelSums{};
      }
      const VoxelSums one = sums_of(sample);
      held.x_y += one.x_y, held.xx_xy += one.xx_xy, held.xz_yz += one.xz_yz;
      held.yy_zz += one.yy_zz, held.z += one.z, held.time_count += one.time_count;
    }
  }
  for (int line = 0; line < LINES; ++line)
    if (keys[line]) add_to_voxel(args, keys[line], cache[line]);
}

// The map does not fit the cache, and waiting for it would take most of the time. So each loop
// asks a few items ahead for the cells that it is going to need.
constexpr int LOOK_AHEAD = 8;

INLINE void prefetch_cell(const MapView& map, u64 key) {
  const int home = home_slot(key, MAP_SLOTS);
  prefetch(&map.cells[home]);
  prefetch(&map.cells[next_slot(home)]);
}

template <class Args>
INLINE void look_ahead(const Args&, int) {}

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
  const Query& query = args.queries[index];
  if (query.matched_at.x != NEVER_MATCHED) return;
  const Patch& patch = query.patch;
  const Vec3 point = to_map(args.motion, deskew(args.motion, patch.shape.mean, patch.time));
  const Corner corner = nearest_corner(args.map.finest_level, point);
  for (int i = 0; i < 8; ++i) prefetch_cell(args.map, key_around(args.map, corner, i));
}

template <class Args>
void run_chunks(ThreadPool& pool, void (*range)(const Args&, int, int), const Args& args, int items,
                int chunk) {
  pool.run((items + chunk - 1) / chunk,
           [&](int i) { range(args, i * chunk, std::min(items, (i + 1) * chunk)); });
}

void add_sums(double* totals, const double* sums) {
  static std::mutex mutex;
  std::lock_guard<std::mutex> lock(mutex);
  for (int term = 0; term < TERMS; ++term) totals[term] += sums[term];
}

}  // namespace

#define FOR_ITEMS(step)                                               \
  for (int item = begin - LOOK_AHEAD; item < end; ++item) {           \
    if (item + LOOK_AHEAD < end) look_ahead(args, item + LOOK_AHEAD); \
    if (item >= begin) step;                                          \
  }

#define ENTRY(name, Args, chunk)                                             \
  EXPORT void launch_##name(ThreadPool* pool, int items, const Args* args) { \
    run_chunks(*pool, name##_range, *args, items, chunk);                    \
  }

#define ITEM_ROUTINE(name, Args, chunk) \
  VECTORISED static void name##_range(  \
      const Args& args, int begin, int end){FOR_ITEMS(name(args, item))} ENTRY(name, Args, chunk)

#define TILE_ROUTINE(name, Args)                                                \
  VECTORISED static void name##_range(const Args& args, int begin, int end) {   \
    alignas(64) Tile tile;                                                      \
    tile.rows = 0;                                                              \
    std::fill_n(tile.histogram, COUNTERS, 0);                                   \
    FOR_ITEMS(name(args, item, tile))                                           \
    double sums[TERMS];                                                         \
    for (int term = 0; term < TERMS; ++term) sums[term] = sum_term(tile, term); \
    add_sums(args.sums, sums);                                                  \
  }                                                                             \
  ENTRY(name, Args, TILE_ITEMS)

EXPORT ThreadPool* start_pool(int threads) { return new ThreadPool(threads); }
EXPORT void stop_pool(ThreadPool* pool) { delete pool; }

ENTRY(voxelise, VoxeliseArgs, 8192)
ITEM_ROUTINE(collect_patches, CollectPatchesArgs, 128)
ITEM_ROUTINE(select_queries, SelectQueriesArgs, VOXEL_SLOTS)
TILE_ROUTINE(linearise, LineariseArgs)
TILE_ROUTINE(linearise_pairs, LinearisePairsArgs)
ITEM_ROUTINE(place_patches, PlacePatchesArgs, 512)
ITEM_ROUTINE(merge_arrivals, MergeArrivalsArgs, 1024)
ITEM_ROUTINE(prune_map, PruneMapArgs, 32)
