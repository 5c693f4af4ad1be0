// The routines of thinning.h and deskewing.h on the CPU.
//
// A GPU scatters the voxels over a hash table. Here that would be mostly atomics and cache misses,
// so a thread has one side of the scan to itself, and lists its voxels as it meets them in one half
// of the table. The sums, and so the patches, are the same. A list begins with a voxel that takes
// the points that are filtered out, and ends in an empty one.
#include <cstdint>

#include "../deskewing.h"
#include "launch.h"

namespace {

constexpr int HALF_SLOTS = VOXEL_SLOTS / 2;
constexpr int BATCH = 256;  // of points or voxels; stays in the first cache
constexpr int DIRECTORY_BITS = 16;
static_assert(MOST_VOXELS + BATCH + 2 < HALF_SLOTS, "a list has to fit, with its first and last");

// Arrays by member, and a short loop for each step: some then vectorise, and none waits for
// another.
struct Batch {
  float x[BATCH], y[BATCH], z[BATCH], time[BATCH];
  u32 sensor[BATCH], key_low[BATCH], key_high[BATCH], offsets[BATCH], instant[BATCH], home[BATCH],
      place[BATCH];
  int count;
};

// Copies the rays of these items that lie on one side of y = 0, which no voxel straddles.
INLINE void gather(const VoxeliseArgs& args, int begin, int end, int side, Batch& batch) {
  int indices[BATCH];
  for (int i = 0; i < BATCH; ++i) indices[i] = index_of(begin + i, args.stride);
  const float steps = VOXEL_STEPS / args.voxel_size;
  int count = 0;
  for (int i = 0; i < end - begin; ++i) {
    const int sensor = sensor_of(args.scan, indices[i]);
    const Vec3 ray = point_at(args.scan, indices[i]) - args.scan.sensors[sensor];
    if (args.halves > 1 && (ray.y * steps < 0.0f) != side) continue;
    batch.x[count] = ray.x, batch.y[count] = ray.y, batch.z[count] = ray.z;
    batch.sensor[count] = sensor;
    batch.time[count++] = time_at(args.scan, indices[i]);
  }
  batch.count = count;
}

INLINE void quantise(const VoxeliseArgs& args, Batch& batch) {
  for (int i = 0; i < batch.count; ++i) {
    const Sample sample =
        sample_of(args, {batch.x[i], batch.y[i], batch.z[i]}, batch.time[i], batch.sensor[i]);
    batch.key_low[i] = sample.key_low, batch.key_high[i] = sample.key_high;
    batch.offsets[i] = sample.offsets, batch.instant[i] = sample.time;
    batch.home[i] = hash_of(key_of(sample)) >> (32 - DIRECTORY_BITS);
  }
}

INLINE Sample sample_at(const Batch& batch, int i) {
  return {batch.key_low[i], batch.key_high[i], batch.offsets[i], batch.instant[i]};
}

// Finds each point's place in the list, and returns the list's new length.
INLINE u32 look_up(Batch& batch, std::uint16_t* directory, Voxel* list, u32 listed) {
  for (int i = 0; i < batch.count; ++i) prefetch(&directory[batch.home[i]]);
  for (int i = 0; i < batch.count; ++i) {
    const u64 key = key_of(sample_at(batch, i));
    // Whether a point begins a voxel cannot be predicted, so nothing branches on it: a new voxel
    // stands ready at the end of the list.
    list[listed].key = key;
    std::uint16_t entry = batch.home[i];
    u32 held, place;
    for (;; ++entry) {
      held = directory[entry];
      place = held - 1 + ((listed + 1) & (0u - (held == 0)));
      if (__builtin_expect(list[place].key == key, 1)) break;
    }
    directory[entry] = place + 1;
    batch.place[i] = place;
    listed += held == 0;
  }
  return listed;
}

INLINE void add_up(const Batch& batch, Voxel* list) {
  for (int i = 0; i < batch.count; ++i) {
    VoxelSums& total = list[batch.place[i]].sums;
    const VoxelSums one = sums_of(sample_at(batch, i));
    total.x_y_count += one.x_y_count, total.xx_xy += one.xx_xy, total.xz_yz += one.xz_yz;
    total.yy_zz += one.yy_zz, total.z_time += one.z_time;
  }
}

VECTORISED void list_voxels(const VoxeliseArgs& shared, int items, int side) {
  const VoxeliseArgs args = shared;
  // Where in the list each key is, counted from 1. At most half of it is ever in use.
  std::uint16_t directory[1 << DIRECTORY_BITS] = {};
  Voxel* const list = args.voxels + side * HALF_SLOTS;
  Batch batch;
  list[0].key = 0, directory[0] = 1;
  u32 listed = 1;
  for (int begin = 0; begin < items && listed <= MOST_VOXELS + 1; begin += BATCH) {
    gather(args, begin, std::min(begin + BATCH, items), side, batch);
    quantise(args, batch);
    const u32 before = listed;
    listed = look_up(batch, directory, list, listed);
    for (u32 place = before; place < listed; ++place) list[place].sums = {};
    add_up(batch, list);
  }
  list[listed].key = 0;
}

// Collects the voxels of a list that lie on one side of y = 0.
VECTORISED void collect_listed(const CollectPatchesArgs& shared, const Voxel* list, int side) {
  const CollectPatchesArgs args = shared;
  for (const Voxel* next = list + 1; next->key;) {
    const Voxel* drawn[BATCH];
    float tickets[BATCH];
    Census census = {};
    int kept = 0;
    for (; next->key && kept < BATCH; ++next) {
      if (((short)(next->key >> 16) < 0) != side) continue;
      drawn[kept] = next, tickets[kept] = ticket_of(args, *next);
      const Census one = census_of(*next, tickets[kept] < args.chance);
      census.patches_voxels += one.patches_voxels, census.points += one.points;
      census.squared_ranges += one.squared_ranges;
      kept = (u32)census.patches_voxels;
    }
    const int first = add_to_census(*args.census, census);
    for (int i = 0; i < kept; ++i) args.patches[first + i] = patch_of(args, *drawn[i], tickets[i]);
  }
}

}  // namespace

EXPORT void launch_voxelise(ThreadPool* pool, int items, const VoxeliseArgs* args) {
  *args->census = Census{};
  args->voxels[HALF_SLOTS + 1].key = 0;  // in case the second list is not made
  pool->run(args->halves, [&](int side) { list_voxels(*args, items, side); });
}

// One side after the other, so that the patches' order is the same from one list as from two.
EXPORT void launch_collect_patches(ThreadPool*, int, const CollectPatchesArgs* args) {
  const bool has_two_lists = args->voxels[HALF_SLOTS + 1].key != 0;
  collect_listed(*args, args->voxels, 0);
  collect_listed(*args, args->voxels + has_two_lists * HALF_SLOTS, 1);
}

ITEM_ROUTINE(steady_patches, SteadyPatchesArgs, 8192)
ITEM_ROUTINE(deskew_points, DeskewPointsArgs, 8192)
