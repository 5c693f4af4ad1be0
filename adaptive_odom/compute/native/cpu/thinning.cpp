// The routines of thinning.h and deskewing.h on the CPU.
#include "../deskewing.h"
#include "launch.h"

// Neighbouring points mostly share a voxel, so a small private cache spares most atomics, and
// sampling a batch at a time vectorises. Thinning is several times faster for it.
VECTORISED static void voxelise_range(const VoxeliseArgs& shared, int begin, int end) {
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
      const Vec3 point = point_at(args.scan, index);
      x[i] = point.x, y[i] = point.y, z[i] = point.z, times[i] = time_at(args.scan, index);
    }
    for (int i = 0; i < count; ++i) {
      const Sample sample = sample_of(args, {x[i], y[i], z[i]}, times[i]);
      key_low[i] = sample.key_low, key_high[i] = sample.key_high;
      offsets[i] = sample.offsets, instants[i] = sample.time;
    }
    for (int i = 0; i < count; ++i) {
      prefetch(args.scan.points +
               (long long)(begin + BATCH + i) * args.stride * args.scan.row_bytes);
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

ENTRY(voxelise, VoxeliseArgs, 8192)
ITEM_ROUTINE(collect_patches, CollectPatchesArgs, 128)
ITEM_ROUTINE(deskew_points, DeskewPointsArgs, 8192)
