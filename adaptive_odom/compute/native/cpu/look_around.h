// The neighbourhoods of a whole tile on the CPU. Reading the map takes longer than the arithmetic,
// so each step is a short loop in which no branch waits for memory.
#pragma once
#include <memory>

#include "../matching.h"
#include "launch.h"

// Nearby queries, later iterations and other guesses ask for the same corners again and again.
// What they find is kept in a ring, whose writing misses no cache.
constexpr int REMEMBERED = 8192, RING = 4096;
struct Memory {
  struct {
    u64 tag;     // of the corner and of the map's revision
    u64 number;  // in the ring, counted from its very first
  } entries[REMEMBERED];
  CellSums ring[RING];
  u64 written;
};

// Appends the sums around these points to the ring.
INLINE void sum_cells(const MapView& map, int level, const Columns<Vec3>& points, int count,
                      Memory& memory) {
  constexpr int AHEAD = 32;  // cells that are on their way from memory
  u64 keys[8][TILE_ITEMS], marks[8][TILE_ITEMS];
  int slots[8][TILE_ITEMS], listed = 0;
  u32 cells[8 * TILE_ITEMS + AHEAD];
  Vec3 depths[8];
  for (int octant = 0; octant < 8; ++octant) {
    int* slot = slots[octant];
    FOR_LANES(count) {
      keys[octant][item] = key_around(map, nearest_corner(level, load(points, item)), octant);
      slot[item] = home_group(keys[octant][item], MAP_SLOTS);
    }
    for (int i = 0; i < ((count + 15) & -16); ++i) marks[octant][i] = marks_at(map.marks, slot[i]);
  }
  for (int octant = 0; octant < 8; ++octant) {
    int* slot = slots[octant];
    FOR_LANES(count) slot[item] = likely_slot(marks[octant][item], MAP_SLOTS, keys[octant][item]);
    for (int i = 0; i < count; ++i) cells[listed] = octant * TILE_ITEMS + i, listed += slot[i] >= 0;
    depths[octant] = depth_of(octant, level);
  }
  if (listed) std::fill_n(cells + listed, AHEAD, cells[0]);
  const auto slot_of = [&](u32 cell) { return slots[cell / TILE_ITEMS][cell % TILE_ITEMS]; };
  for (int i = 0; i < std::min(AHEAD, listed); ++i) prefetch(&map.cells[slot_of(cells[i])]);
  for (int i = 0; i < count; ++i) memory.ring[(memory.written + i) % RING] = {};
  for (int i = 0; i < listed; ++i) {
    prefetch(&map.cells[slot_of(cells[i + AHEAD])]);
    const u32 octant = cells[i] / TILE_ITEMS, item = cells[i] % TILE_ITEMS;
    CellSums& sums = memory.ring[(memory.written + item) % RING];
    add_cell(sums, map, keys[octant][item], slots[octant][item], depths[octant]);
  }
  memory.written += count;
}

INLINE void look_around(const MapView& map, int level, const Columns<Seeker>& seekers, int count,
                        Columns<Neighbourhood>& near) {
  static thread_local const auto of_this_thread = std::make_unique<Memory>();
  Memory& memory = *of_this_thread;
  int places[TILE_ITEMS], found = 0;
  u64 tags[TILE_ITEMS];
  FOR_LANES(count) {
    const u64 key = key_around(map, nearest_corner(level, load(seekers, item).patch.mean), 0);
    tags[item] = key + map.revision * 0xD1B54A32D192ED03ull;
    places[item] = home_slot(key, REMEMBERED);
  }
  for (int i = 0; i < count; ++i) prefetch(&memory.entries[places[i]]);
  alignas(64) Columns<Vec3> fresh = {};
  for (int i = 0; i < count; ++i) {
    auto& entry = memory.entries[places[i]];
    const bool is_new =
        (entry.tag != tags[i]) | (memory.written + TILE_ITEMS > entry.number + RING);
    entry = {tags[i], is_new ? memory.written + found : entry.number};
    store(fresh, found, load(seekers, i).patch.mean);
    found += is_new, places[i] = entry.number % RING;
  }
  sum_cells(map, level, fresh, found, memory);
  alignas(64) Columns<CellSums> sums;
  for (int i = count; i % 16; ++i) places[i] = 0;
  gather(sums, count, [&](int i) { return &memory.ring[places[i]]; });
  FOR_LANES(count) {
    const Corner corner = nearest_corner(level, load(seekers, item).patch.mean);
    store(near, item, neighbourhood_of(load(sums, item), corner));
  }
}
