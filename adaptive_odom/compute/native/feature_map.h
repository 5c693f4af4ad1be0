// The local map: a pyramid of grids in one hash table, each cell the Gaussian of what fell in it.
// A cell of level L is 2^L metres wide.
#pragma once
#include "thinning.h"

constexpr int MAP_SLOTS = 262144;
constexpr int MAP_LEVELS = 5;  // how many are in use at a time
constexpr int LOWEST_LEVEL = -5;
constexpr int VIEW_UNIT = 32000;

struct Cell {
  u64 key;
  Gaussian shape;  // the mean counts from the cell's lowest corner
  int arrivals;    // head of the list of this scan's arrivals, as index + 1
  int last_scan;
  short view[3];  // the mean direction of the rays that hit it, in VIEW_UNITs
  short scans;    // how many scans have seen it, up to 255
};

// Floats count from an origin near the sensor, so they stay exact however far it has travelled.
struct MapView {
  Cell* cells;
  u8* marks;
  u32 origin[3];  // in cells of the lowest level; wraps around
  int finest_level;
  u64 revision;  // differs whenever the cells do, also between maps
};

// A patch, or the sum of several, on its way up the pyramid.
struct Arrival {
  Gaussian shape;
  Vec3 sensor;  // from where it was seen
  int next;     // in its cell's list, as index + 1
  int slot;     // the cell whose list it has to sum, or -1
};

struct PlacePatchesArgs {
  MapView map;
  const Patch* patches;
  Arrival* arrivals;
  Motion motion;
  float chance;  // a patch is left out unless its ticket is below it
};

struct MergeArrivalsArgs {
  MapView map;
  Arrival* arrivals;
  int level, scan;
};

struct PruneMapArgs {
  MapView map;
  Vec3 sensor;
  float radius;
  int first_page, scan;
};

INLINE float cell_size(int level) { return (1 << (level - LOWEST_LEVEL)) / 32.0f; }

// Indices wrap at 20 bits, far beyond the map's radius.
INLINE u64 cell_key(const MapView& map, int level, int x, int y, int z) {
  const int shift = level - LOWEST_LEVEL;
  return (u64)((x + (map.origin[0] >> shift)) & 0xfffff) |
         (u64)((y + (map.origin[1] >> shift)) & 0xfffff) << 20 |
         (u64)((z + (map.origin[2] >> shift)) & 0xfffff) << 40 | (u64)(shift + 1) << 60;
}

INLINE int level_of(u64 key) { return (int)(key >> 60) - 1 + LOWEST_LEVEL; }

INLINE Vec3 cell_corner(const MapView& map, u64 key) {
  float index[3];
  for (int axis = 0; axis < 3; ++axis) {
    const u32 origin = map.origin[axis] >> (level_of(key) - LOWEST_LEVEL);
    index[axis] = (float)((int)(((u32)(key >> 20 * axis) - origin) << 12) >> 12);
  }
  return cell_size(level_of(key)) * Vec3{index[0], index[1], index[2]};
}

INLINE u64 key_at(const MapView& map, int level, Vec3 point) {
  const Vec3 at = (1.0f / cell_size(level)) * point;
  return cell_key(map, level, floor_to_int(at.x), floor_to_int(at.y), floor_to_int(at.z));
}

// Puts an arrival on its cell's list, looking for that from slot `first` on. The first to come is
// the one that will sum the list.
INLINE void enlist(const MapView& map, u64 key, int first, Arrival& arrival, int index) {
  const int slot = claim_slot(map.cells, first, key);
  if (slot < 0) return;
  atomic_or(map.marks, slot, mark_of(key));
  arrival.next = atomic_exchange(&map.cells[slot].arrivals, index + 1);
  arrival.slot = slot | -(arrival.next != 0);
}

// Without reading the marks, which other threads are writing.
INLINE void enlist(const MapView& map, int level, Arrival& arrival, int index) {
  const u64 key = key_at(map, level, arrival.shape.mean);
  enlist(map, key, home_group(key, MAP_SLOTS), arrival, index);
}

INLINE Patch to_map(const Motion& motion, const Patch& patch) {
  const Vec3 mean = to_map(motion, deskew(motion, patch.shape.mean, patch.time));
  const Gaussian shape = {patch.shape.mass, mean, rotate(motion.rotation, patch.shape.spread)};
  return {shape, to_map(motion, patch.sensor), 0.0f, patch.ticket};
}

INLINE Arrival arrival_of(const Patch& placed) { return {placed.shape, placed.sensor, 0, -1}; }

// One item per patch.
INLINE void place_patches(const PlacePatchesArgs& args, int index) {
  args.arrivals[index] = arrival_of(to_map(args.motion, args.patches[index]));
  if (args.patches[index].ticket >= args.chance) return;
  enlist(args.map, args.map.finest_level, args.arrivals[index], index);
}

// Raw moments about a nearby point. In double, the order of summing does not show in a float.
template <class Real>
struct Moments {
  Real sum[10];
};

template <class Real>
INLINE void accumulate(Moments<Real>& moments, float mass, Vec3 mean, Sym3 spread) {
  const Sym3 second = spread + outer(mean);
  const float terms[10] = {1.0f,      mean.x,    mean.y,    mean.z,    second.xx,
                           second.xy, second.xz, second.yy, second.yz, second.zz};
  for (int i = 0; i < 10; ++i) moments.sum[i] += (Real)mass * (Real)terms[i];
}

template <class Real>
INLINE Gaussian gaussian_of(const Moments<Real>& moments) {
  const Real share = 1 / moments.sum[0];
  float m[10];
  UNROLLED for (int i = 1; i < 10; ++i) m[i] = (float)(share * moments.sum[i]);
  const Vec3 mean = {m[1], m[2], m[3]};
  const Sym3 second = {m[4], m[5], m[6], m[7], m[8], m[9]};
  return {(float)moments.sum[0], mean, second + -1.0f * outer(mean)};
}

INLINE Vec3 view_of(const Cell& cell) {
  return (1.0f / VIEW_UNIT) * Vec3{(float)cell.view[0], (float)cell.view[1], (float)cell.view[2]};
}

// Notes from where and when the cell was seen, once `arrived` is part of its shape.
INLINE void record_sighting(Cell& cell, const Arrival& arrived, int scan) {
  const Vec3 ray = arrived.shape.mean - arrived.sensor, before = view_of(cell);
  const float range = square_root(dot(ray, ray) + 1e-12f),
              share = arrived.shape.mass / cell.shape.mass;
  const Vec3 view = VIEW_UNIT * ((1.0f - share) * before + share / range * ray);
  cell.view[0] = (short)view.x, cell.view[1] = (short)view.y, cell.view[2] = (short)view.z;
  cell.scans += cell.scans < 255;
  cell.last_scan = scan;
}

// Adds a cell's arrivals to it, and leaves their sum in the one that came first.
INLINE void merge_list(const MergeArrivalsArgs& args, Arrival& own) {
  Cell& cell = args.map.cells[own.slot];
  const Vec3 corner = cell_corner(args.map, cell.key);
  Moments<double> moments = {};
  Vec3 aside = {};  // of the other sensors, so that with one alone nothing is rounded
  for (int link = cell.arrivals; link; link = args.arrivals[link - 1].next) {
    const Gaussian& shape = args.arrivals[link - 1].shape;
    aside = aside + shape.mass * (args.arrivals[link - 1].sensor - own.sensor);
    accumulate(moments, shape.mass, shape.mean - corner, shape.spread);
  }
  own.shape = gaussian_of(moments);
  own.shape.mean = own.shape.mean + corner;
  own.sensor = own.sensor + (1.0f / own.shape.mass) * aside;
  own.slot = -1;
  accumulate(moments, cell.shape.mass, cell.shape.mean, cell.shape.spread);
  cell.shape = gaussian_of(moments);
  cell.arrivals = 0;
  record_sighting(cell, own, args.scan);
}

INLINE bool is_coarsest(const MapView& map, int level) {
  return level + 1 == map.finest_level + MAP_LEVELS;
}

// One item per patch, launched once per level from the finest up. Each sum goes on to the next.
INLINE void merge_arrivals(const MergeArrivalsArgs& args, int index) {
  Arrival& own = args.arrivals[index];
  if (own.slot < 0) return;
  merge_list(args, own);
  if (!is_coarsest(args.map, args.level)) enlist(args.map, args.level + 1, own, index);
}

// Closes the hole at `slot`, moving back the keys whose probes passed over it.
INLINE void remove_cell(Cell* cells, u8* marks, int slot) {
  cells[slot] = Cell{}, marks[slot] = 0;
  for (int later = next_slot(slot); marks[later]; later = next_slot(later)) {
    const int home = home_group(cells[later].key, MAP_SLOTS);
    if (((later - home) & (PAGE_SLOTS - 1)) < ((later - slot) & (PAGE_SLOTS - 1))) continue;
    cells[slot] = cells[later], marks[slot] = marks[later];
    cells[later] = Cell{}, marks[later] = 0;
    slot = later;
  }
}

// One item per page. Drops what lies out of reach, and from a crowded page what is old as well.
INLINE void prune_map(const PruneMapArgs& args, int item) {
  Cell* cells = args.map.cells;
  u8* marks = args.map.marks;
  const int first = (args.first_page + item) * PAGE_SLOTS;
  int used = 0;
  for (int slot = first; slot < first + PAGE_SLOTS; ++slot) {
    used += marks[slot] != 0;
    prefetch(&cells[slot & -(marks[slot] != 0)]);
  }
  const int lifetime = used > 40 ? 10 : used > 32 ? 100 : 0x7fffffff;
  for (int slot = first; slot < first + PAGE_SLOTS; ++slot) {
    while (marks[slot]) {
      const Cell& cell = cells[slot];
      const Vec3 away = cell_corner(args.map, cell.key) + cell.shape.mean - args.sensor;
      if (dot(away, away) <= squared(args.radius) && args.scan - cell.last_scan < lifetime) break;
      remove_cell(cells, marks, slot);
    }
  }
}
