// Open addressing in which a key never leaves its page, so that one thread can tidy one page.
#pragma once
#include "platform.h"

constexpr int PAGE_SLOTS = 64;

// With products of 32 bits, which vector units have.
INLINE u32 hash_of(u64 key) {
  const u32 mixed = (u32)key * 0x9E3779B1u + (u32)(key >> 32) * 0x85EBCA77u;
  return (mixed ^ mixed >> 15) * 0x2C1B3C6Du;
}

// `slots` is a power of two.
INLINE int home_slot(u64 key, int slots) { return (int)(hash_of(key) / (0x80000000u / slots * 2)); }
INLINE int next_slot(int slot) { return (slot & -PAGE_SLOTS) | ((slot + 1) & (PAGE_SLOTS - 1)); }

// A large table has a byte beside each slot: zero if it is empty, and else a few bits of its key's
// hash. These marks stay in the cache, so only a slot that is likely to hold the key is fetched.
// Its keys are at home in groups of eight slots, whose marks are read at once.
INLINE u32 mark_of(u64 key) { return (hash_of(key) & 0xff) | 0x80; }
INLINE int home_group(u64 key, int slots) { return home_slot(key, slots) & -8; }
INLINE u64 marks_at(const u8* marks, int group) { return *(const u64*)(marks + group); }

// The first of the key's group that is empty or has its mark, or else the last. An empty one has
// its bits inverted. Nothing branches, so that a loop over this vectorises.
INLINE int likely_slot(u64 eight, int slots, u64 key) {
  constexpr u64 ONES = 0x0101010101010101ull;
  const int home = home_group(key, slots);
  const u32 four = mark_of(key) * (u32)ONES;
  const u64 others = eight ^ (four | (u64)four << 32);
  const u64 stops = ((others - ONES) | ~eight | 1ull << 63) & ONES << 7, first = stops & -stops;
  const u64 passed = (first - 1) >> 7 & ONES, empty = first & ~eight;
  const u32 skipped = ((u32)passed + (u32)(passed >> 32)) * (u32)ONES >> 24;
  return (home + skipped) ^ -(((u32)empty | (u32)(empty >> 32)) != 0);
}

INLINE int likely_slot(const u8* marks, int slots, u64 key) {
  return likely_slot(marks_at(marks, home_group(key, slots)), slots, key);
}

// The slot that holds `key`, looking from this one on; or -1. A key of zero marks an empty slot.
template <class Slot>
INLINE int find_slot(const Slot* table, int slot, u64 key) {
  for (int probe = 0; probe < PAGE_SLOTS && table[slot].key; ++probe, slot = next_slot(slot))
    if (table[slot].key == key) return slot;
  return -1;
}

// The same, taken now if need be; -1 if its page is full.
template <class Slot>
INLINE int claim_slot(Slot* table, int slot, u64 key) {
  for (int probe = 0; probe < PAGE_SLOTS; ++probe, slot = next_slot(slot)) {
    u64 held = atomic_load(&table[slot].key);
    if (held == 0) held = atomic_claim(&table[slot].key, key);
    if (held == 0 || held == key) return slot;
  }
  return -1;
}
