// Open addressing in which a key never leaves its page, so that one thread can tidy one page.
#pragma once
#include "platform.h"

constexpr int PAGE_SLOTS = 64;

INLINE u32 hash_of(u64 key) { return (u32)((key ^ (key >> 29)) * 0x9E3779B97F4A7C15ull >> 32); }
INLINE int home_slot(u64 key, int slots) { return (int)((u64)hash_of(key) * (u32)slots >> 32); }
INLINE int next_slot(int slot) { return (slot & -PAGE_SLOTS) | ((slot + 1) & (PAGE_SLOTS - 1)); }

// A large table has a byte beside each slot: zero if it is empty, and else a few bits of its key's
// hash. These marks stay in the cache, so only a slot that is likely to hold the key is fetched.
// Its keys are at home in groups of eight slots, whose marks are read at once.
INLINE u8 mark_of(u64 key) { return (u8)(hash_of(key) | 0x80); }
INLINE int home_group(u64 key, int slots) { return home_slot(key, slots) & -8; }

// The first of the key's group that is empty or has its mark; or else the last.
INLINE int likely_slot(const u8* marks, int slots, u64 key) {
  constexpr u64 ONES = 0x0101010101010101ull;
  const int home = home_group(key, slots);
  const u64 eight = load_bytes(marks + home), others = eight ^ ONES * mark_of(key);
  const u64 stops = ((others - ONES) | ~eight) & ONES << 7;
  return home + (lowest_bit(stops | 1ull << 63) >> 3);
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
