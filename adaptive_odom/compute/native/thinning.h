// Range filter and thinning: a voxel of a scan becomes a patch, the Gaussian of its points.
// The sums are integers, so they do not depend on the order of points or threads.
#pragma once
#include "algebra.h"
#include "hashing.h"

constexpr int VOXEL_SLOTS = 65536;
constexpr int MOST_VOXELS = 32000;   // with more, the table may have overflowed
constexpr int MOST_SAMPLES = 65535;  // points taken from one scan
constexpr int VOXEL_STEPS = 256;     // positions within a voxel, per axis
constexpr int TIME_STEPS = 65536;    // instants within a sweep
constexpr int TIME_SLICES = 8;       // a patch stays within one, or motion would blur it
constexpr int MOST_SENSORS = 8;      // whose rays one cloud may hold

// Sums over a voxel's points, named from the low bits up. Those of the first word have 24, 24 and
// 16 bits, and the others 32 each, so MOST_SAMPLES fit.
struct VoxelSums {
  u64 x_y_count, xx_xy, xz_yz, yy_zz, z_time;
};

struct Voxel {
  u64 key;  // its index along each axis, then its time slice and sensor; zero if it is empty
  VoxelSums sums;
};

// What thinning a scan came to.
struct Census {
  u64 patches_voxels;  // how many were kept, and in the high half how many there were
  u64 points;
  u64 squared_ranges;  // summed over the points, in units of half a voxel
};

struct Patch {
  Gaussian shape;  // in the cloud's frame at `time`
  Vec3 sensor;     // where its rays began, in that frame
  float time;      // seconds after the sweep's end
  float ticket;    // it is in a random sample if this is below the sample's chance
};

// A caller's points, and which of them count.
struct ScanView {
  const char* points;          // rows that begin with float x, y, z
  const float* times;          // or null
  const Vec3* origins;         // of each point's ray; null if there is one sensor
  Vec3 sensors[MOST_SENSORS];  // a ray counts as that of the one nearest to its origin
  int sensor_count;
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
  Voxel* voxels;
  Census* census;  // is cleared for collect_patches
  int stride;      // one point is taken out of every so many
  float voxel_size;
  int halves;  // 2 if two CPU threads are to take a side of the scan each, and otherwise 1
};

struct CollectPatchesArgs {
  Voxel* voxels;
  Census* census;
  Patch* patches;
  Vec3 sensors[MOST_SENSORS];
  Elevation elevation;
  Vec3 extrusion;  // a standard deviation that is added to every patch
  float voxel_size, duration, far_range, chance;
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

// Ranges, voxels and elevations all count from a point's own sensor, so the cloud's frame is free.
INLINE int sensor_of(const ScanView& scan, int index) {
  if (!scan.origins) return 0;
  int nearest = 0;
  float least = 1e30f;
  for (int sensor = 0; sensor < scan.sensor_count; ++sensor) {
    const Vec3 away = scan.origins[index] - scan.sensors[sensor];
    if (dot(away, away) < least) least = dot(away, away), nearest = sensor;
  }
  return nearest;
}

// From 0 at the sweep's start to 1 at its end.
INLINE float phase_of(const ScanView& scan, float time) {
  return (time - scan.first_time) * (1.0f / greater(scan.duration, 1e-9f));
}

// NaN fails every comparison.
INLINE bool is_valid(const ScanView& scan, Vec3 ray, float phase) {
  const float range2 = dot(ray, ray);
  return (range2 > squared(scan.min_range)) & (range2 <= squared(scan.max_range)) &
         (phase > -0.01f) & (phase < 1.01f);
}

// With its range and azimuth kept.
INLINE Vec3 raised(Vec3 ray, Elevation by) {
  const float radius = square_root(squared(ray.x) + squared(ray.y));
  const float shrink = by.cosine - by.sine * ray.z / greater(radius, 1e-6f);
  return {shrink * ray.x, shrink * ray.y, by.cosine * ray.z + by.sine * radius};
}

INLINE Sample sample_of(const VoxeliseArgs& args, Vec3 ray, float time, u32 sensor) {
  const float phase = phase_of(args.scan, time);
  const u32 valid = 0u - is_valid(args.scan, ray, phase);  // a mask keeps branches out
  const float steps = VOXEL_STEPS / args.voxel_size;
  const u32 x = floor_to_int(masked(ray.x * steps, valid));
  const u32 y = floor_to_int(masked(ray.y * steps, valid));
  const u32 z = floor_to_int(masked(ray.z * steps, valid));
  const int tick = (int)masked(phase * TIME_STEPS, valid);
  const u32 instant = tick < 0 ? 0 : tick < TIME_STEPS ? tick : TIME_STEPS - 1;
  const u32 slice = instant / (TIME_STEPS / TIME_SLICES);
  return {(x >> 8 & 0xffff) | (y >> 8 << 16),
          valid & ((z >> 8 & 0xffff) | (slice + 1) << 16 | sensor << 24),
          (x & 255) | (y & 255) << 8 | (z & 255) << 16, instant};
}

INLINE u64 key_of(Sample sample) { return sample.key_low | (u64)sample.key_high << 32; }

INLINE VoxelSums sums_of(Sample sample) {
  const u64 x = sample.offsets & 255, y = sample.offsets >> 8 & 255, z = sample.offsets >> 16;
  const u64 x_y = x | y << 32;
  return {x | y << 24 | 1ull << 48, x * x_y, z * x_y, y * y | z * z << 32,
          z | (u64)sample.time << 32};
}

// At random within the stride, or a sensor's order of beams would leave some out for good.
INLINE int index_of(int item, int stride) {
  return item * stride + (int)(((u32)item * 0x9E3779B9u >> 16) * stride >> 16);
}

// One item per stride of points.
INLINE void voxelise(const VoxeliseArgs& args, int item) {
  if (item == 0) *args.census = Census{};
  const int index = index_of(item, args.stride);
  const int sensor = sensor_of(args.scan, index);
  const Vec3 ray = point_at(args.scan, index) - args.scan.sensors[sensor];
  const Sample sample = sample_of(args, ray, time_at(args.scan, index), sensor);
  if (!sample.key_high) return;
  const u64 key = key_of(sample);
  const int slot = claim_slot(args.voxels, home_slot(key, VOXEL_SLOTS), key);
  if (slot < 0) return;  // the host sees how many voxels there are, and tries larger ones
  VoxelSums& total = args.voxels[slot].sums;
  const VoxelSums one = sums_of(sample);
  atomic_add(&total.x_y_count, one.x_y_count);
  atomic_add(&total.xx_xy, one.xx_xy);
  atomic_add(&total.xz_yz, one.xz_yz);
  atomic_add(&total.yy_zz, one.yy_zz);
  atomic_add(&total.z_time, one.z_time);
}

INLINE u32 count_of(const Voxel& voxel) { return (u32)(voxel.sums.x_y_count >> 48); }

// Of its centre, in half voxels.
INLINE u64 squared_range_of(const Voxel& voxel) {
  const long long x = 2 * (short)voxel.key + 1, y = 2 * (short)(voxel.key >> 16) + 1,
                  z = 2 * (short)(voxel.key >> 32) + 1;
  return x * x + y * y + z * z;
}

// A voxel's chance of being drawn is in proportion to this. Full patches are the precise ones. But
// they are near, where each beam's own error is shared by many, and far ones fix the rotation.
INLINE float worth_of(const CollectPatchesArgs& args, const Voxel& voxel) {
  const float half_voxel = 0.5f * args.voxel_size / args.far_range;
  return count_of(voxel) + (float)(long long)squared_range_of(voxel) * squared(half_voxel);
}

INLINE float ticket_of(const CollectPatchesArgs& args, const Voxel& voxel) {
  const u64 drawn = (voxel.key + args.seed) * voxel.key;
  const int lot = (int)((drawn ^ drawn >> 29) * 0x9E3779B97F4A7C15ull >> 40);
  return lot / (16777216.0f * worth_of(args, voxel));
}

INLINE Patch patch_of(const CollectPatchesArgs& args, const Voxel& voxel, float ticket) {
  const VoxelSums& sums = voxel.sums;
  const float count = count_of(voxel), share = 1.0f / count, step = args.voxel_size / VOXEL_STEPS;
  const Vec3 mean =
      share * Vec3{(float)(int)(sums.x_y_count & 0xffffff),
                   (float)(int)(sums.x_y_count >> 24 & 0xffffff), (float)(int)sums.z_time};
  const Sym3 products = {(float)(u32)sums.xx_xy,         (float)(u32)(sums.xx_xy >> 32),
                         (float)(u32)sums.xz_yz,         (float)(u32)sums.yy_zz,
                         (float)(u32)(sums.xz_yz >> 32), (float)(u32)(sums.yy_zz >> 32)};
  const Vec3 corner =
      args.voxel_size * Vec3{(float)(short)voxel.key, (float)(short)(voxel.key >> 16),
                             (float)(short)(voxel.key >> 32)};
  const float instant = share * (float)(u32)(sums.z_time >> 32) + 0.5f;
  Patch patch;
  patch.shape.mass = count;
  patch.sensor = args.sensors[voxel.key >> 56];
  patch.shape.mean =
      patch.sensor + raised(corner + step * (mean + Vec3{0.5f, 0.5f, 0.5f}), args.elevation);
  patch.shape.spread =
      squared(step) * (share * products + -1.0f * outer(mean)) + outer(args.extrusion);
  patch.time = args.duration * (instant / TIME_STEPS - 1.0f);
  patch.ticket = ticket;
  return patch;
}

INLINE Census census_of(const Voxel& voxel, bool kept) {
  return {kept | 1ull << 32, count_of(voxel), count_of(voxel) * squared_range_of(voxel)};
}

// Returns how many patches were kept before these.
INLINE int add_to_census(Census& total, const Census& part) {
  atomic_add(&total.points, part.points);
  atomic_add(&total.squared_ranges, part.squared_ranges);
  return (int)atomic_add(&total.patches_voxels, part.patches_voxels);
}

// One item per slot. Leaves it empty for the next scan.
INLINE void collect_patches(const CollectPatchesArgs& args, int slot) {
  if (args.voxels[slot].key == 0) return;
  const Voxel voxel = args.voxels[slot];
  args.voxels[slot] = Voxel{};
  const float ticket = ticket_of(args, voxel);
  const bool kept = ticket < args.chance;
  const int index = add_to_census(*args.census, census_of(voxel, kept));
  if (kept) args.patches[index] = patch_of(args, voxel, ticket);
}
