// Gathers the part of a scan that a GPU will read, so that the rest need not travel.
#include "../cpu/launch.h"
#include "../thinning.h"

// One point out of every `stride`, as `voxelise` would take them; then their times and their
// origins, if the scan has such.
EXPORT void pack_samples(const ScanView* view, int count, int stride, Vec3* points) {
  const ScanView scan = *view;
  float* times = (float*)(points + count);
  Vec3* origins = (Vec3*)(times + (scan.times ? count : 0));
  for (int item = 0; item < count; ++item) {
    const int index = index_of(item, stride);
    points[item] = point_at(scan, index);
    if (scan.times) times[item] = scan.times[index];
    if (scan.origins) origins[item] = scan.origins[index];
  }
}
