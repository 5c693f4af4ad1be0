// Range filter and thinning: a voxel of a scan becomes a patch, the Gaussian of its points.
// The sums are integers, so they do not depend on the order of points or threads.
#pragma once
#include "algebra.h"
#include "hashing.h"

constexpr int VOXEL_SLOTS = 65536;
constexpr int MOST_SAMPLES = 65536;  // points taken from one scan
constexpr int VOXEL_STEPS = 256;     // positions within a voxel, per axis
constexpr int TIME_STEPS = 65536;    // instants within a sweep
constexpr int TIME_SLICES = 8;       // a patch stays within one, or motion would blur it

struct VoxelKey {
  u64 key;
};

// Two 32-bit sums to a word, named low half first; time has 40 bits. MOST_SAMPLES fit.
struct VoxelSums {
  u64 x_y, xx_xy, xz_yz, yy_zz, z, time_count;
  u64 padding[2];  // to a cache line
};

struct Patch {
  Gaussian shape;  // in the sensor's frame at `time`
  float time;      // seconds after the sweep's end
  float ticket;    // it is in a random sample if this is below the sample's chance
};

// A caller's points, and which of them count.
struct ScanView {
  const char* points;  // rows that begin with float x, y, z
  const float* times;  // or null
  int row_bytes;
  float min_range, max_range;
  float first_time, duration;
};

// The angle that is added to every beam's elevation.
struct Elevation {
  float sine, cosine;
};

struct VoxeliseArgs {
  ScanView scan;
  VoxelKey* keys;
  VoxelSums* sums;
  int stride;  // one point is taken out of every so many
  float voxel_size;
};

struct CollectPatchesArgs {
  VoxelKey* keys;
  VoxelSums* sums;
  Patch* patches;
  u64* counts;  // of the patches kept, and in the high half of the voxels
  Elevation elevation;
  Vec3 extrusion;  // a standard deviation that is added to every patch
  float voxel_size, duration, reach, chance;
  u32 seed;
};

// A point in fixed-point form. The halves of the key are apart so that a loop over this vectorises.
struct Sample {
  u32 key_low, key_high, offsets, time;  // key_high is zero for a point that is filtered out
};

INLINE Vec3 point_at(const ScanView& scan, int index) {
  const char* row = scan.points + (long long)index * scan.row_bytes;
  return {load_float(row), load_float(row + 4), load_float(row + 8)};
}

INLINE float time_at(const ScanView& scan, int index) {
  return scan.times ? scan.times[index] : 0.0f;
}

// From 0 at the sweep's start to 1 at its end.
INLINE float phase_of(const ScanView& scan, float time) {
  return (time - scan.first_time) * (1.0f / greater(scan.duration, 1e-9f));
}

// NaN fails every comparison.
INLINE bool is_valid(const ScanView& scan, Vec3 point, float phase) {
  const float range2 = dot(point, point);
  return (range2 > squared(scan.min_range)) & (range2 <= squared(scan.max_range)) &
         (phase > -0.01f) & (phase < 1.01f);
}

// With its range and azimuth kept.
INLINE Vec3 raised(Vec3 point, Elevation by) {
  const float radius = square_root(squared(point.x) + squared(point.y));
  const float shrink = by.cosine - by.sine * point.z / greater(radius, 1e-6f);
  return {shrink * point.x, shrink * point.y, by.cosine * point.z + by.sine * radius};
}

INLINE Sample sample_of(const VoxeliseArgs& args, Vec3 point, float time) {
  const float phase = phase_of(args.scan, time);
  const u32 valid = 0u - is_valid(args.scan, point, phase);  // a mask keeps branches out
  const float steps = VOXEL_STEPS / args.voxel_size;
  const u32 x = floor_to_int(masked(point.x * steps, valid));
  const u32 y = floor_to_int(masked(point.y * steps, valid));
  const u32 z = floor_to_int(masked(point.z * steps, valid));
  const int tick = (int)masked(phase * TIME_STEPS, valid);
  const u32 instant = tick < 0 ? 0 : tick < TIME_STEPS ? tick : TIME_STEPS - 1;
  const u32 slice = instant / (TIME_STEPS / TIME_SLICES);
  return {(x >> 8 & 0xffff) | (y >> 8 << 16), valid & ((z >> 8 & 0xffff) | (slice + 1) << 16),
          (x & 255) | (y & 255) << 8 | (z & 255) << 16, instant};
}

INLINE u64 key_of(Sample sample) { return sample.key_low | (u64)sample.key_high << 32; }

INLINE VoxelSums sums_of(Sample sample) {
  const u64 x = sample.offsets & 255, y = sample.offsets >> 8 & 255, z = sample.offsets >> 16;
  const u64 x_y = x | y << 32;
  return {x_y, x * x_y, z * x_y, y * y | z * z << 32, z, sample.time | 1ull << 40, {}};
}

INLINE void add_to_voxel(const VoxeliseArgs& args, u64 key, const VoxelSums& sums) {
  const int slot = claim_slot(args.keys, VOXEL_SLOTS, key);
  if (slot < 0) return;  // the host sees the patch count, and tries again with larger voxels
  VoxelSums& total = args.sums[slot];
  atomic_add(&total.x_y, sums.x_y);
  atomic_add(&total.xx_xy, sums.xx_xy);
  atomic_add(&total.xz_yz, sums.xz_yz);
  atomic_add(&total.yy_zz, sums.yy_zz);
  atomic_add(&total.z, sums.z);
  atomic_add(&total.time_count, sums.time_count);
}

// At random within the stride, or a sensor's order of beams would leave some out for good.
INLINE int index_of(const VoxeliseArgs& args, int item) {
  return item * args.stride + (int)(((u32)item * 0x9E3779B9u >> 16) * args.stride >> 16);
}

// One item per stride of points.
INLINE void voxelise(const VoxeliseArgs& args, int item) {
  const int index = index_of(args, item);
  const Sample sample = sample_of(args, point_at(args.scan, index), time_at(args.scan, index));
  if (sample.key_high) add_to_voxel(args, key_of(sample), sums_of(sample));
}

INLINE Patch patch_of(const CollectPatchesArgs& args, u64 key, const VoxelSums& sums) {
  const u32 count = (u32)(sums.time_count >> 40);
  const float share = 1.0f / count, step = args.voxel_size / VOXEL_STEPS;
  const Vec3 mean =
      share * Vec3{(float)(u32)sums.x_y, (float)(u32)(sums.x_y >> 32), (float)(u32)sums.z};
  const Sym3 products = {(float)(u32)sums.xx_xy,         (float)(u32)(sums.xx_xy >> 32),
                         (float)(u32)sums.xz_yz,         (float)(u32)sums.yy_zz,
                         (float)(u32)(sums.xz_yz >> 32), (float)(u32)(sums.yy_zz >> 32)};
  const Vec3 voxel = {(float)(short)key, (float)(short)(key >> 16), (float)(short)(key >> 32)};
  const float instant = share * (float)(long long)(sums.time_count & 0xffffffffffull) + 0.5f;
  Patch patch;
  patch.shape.mass = (float)count;
  patch.shape.mean =
      raised(args.voxel_size * voxel + step * (mean + Vec3{0.5f, 0.5f, 0.5f}), args.elevation);
  patch.shape.spread = squared(step) * (share * products + -1.0f * outer(mean)) + outer(args.extrusion);
  patch.time = args.duration * (instant / TIME_STEPS - 1.0f);
  // Full patches are the precise ones; far ones are few, and fix the rotation.
  const float worth = count + 0.5f * dot(patch.shape.mean, patch.shape.mean) / squared(args.reach);
  patch.ticket = (hash_of((key + args.seed) * key) >> 8) / (16777216.0f * worth);
  return patch;
}

// One item per page. Leaves the page empty for the next scan.
INLINE void collect_patches(const CollectPatchesArgs& args, int page) {
  int used[PAGE_SLOTS], count = 0;
  for (int slot = page * PAGE_SLOTS; slot < (page + 1) * PAGE_SLOTS; ++slot) {
    used[count] = slot;
    count += args.keys[slot].key != 0;
  }
  for (int i = 0; i < count; ++i) prefetch(&args.sums[used[i]]);
  Patch patches[PAGE_SLOTS];
  int kept = 0;
  for (int i = 0; i < count; ++i) {
    patches[kept] = patch_of(args, args.keys[used[i]].key, args.sums[used[i]]);
    kept += patches[kept].ticket < args.chance;
    args.keys[used[i]].key = 0;
    args.sums[used[i]] = VoxelSums{};
  }
  const int first = (int)atomic_add(args.counts, kept | (u64)count << 32);
  for (int i = 0; i < kept; ++i) args.patches[first + i] = patches[i];
}
