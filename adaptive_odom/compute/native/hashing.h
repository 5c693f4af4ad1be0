// Open addressing in which a key never leaves its page, so that one thread can tidy one page.
#pragma once
#include "platform.h"

constexpr int PAGE_SLOTS = 64;

INLINE u32 hash_of(u64 key) { return (u32)((key ^ (key >> 29)) * 0x9E3779B97F4A7C15ull >> 32); }
INLINE int home_slot(u64 key, int slots) { return (int)((u64)hash_of(key) * (u32)slots >> 32); }
INLINE int next_slot(int slot) { return (slot & -PAGE_SLOTS) | ((slot + 1) & (PAGE_SLOTS - 1)); }

// The slot that holds `key`, if any does. A key of zero marks an empty slot.
template <class Slot>
INLINE int last_probe(const Slot* table, int slot, u64 key) {
  for (int probe = 1; probe < PAGE_SLOTS; ++probe, slot = next_slot(slot)) {
    const u64 held = table[slot].key, difference = held ^ key;
    if ((held < difference ? held : difference) == 0) break;  // either, with one branch
  }
  return slot;
}

// The slot that holds `key`, taken now if need be; -1 if its page is full.
template <class Slot>
INLINE int claim_slot(Slot* table, int slots, u64 key) {
  int slot = home_slot(key, slots);
  for (int probe = 0; probe < PAGE_SLOTS; ++probe, slot = next_slot(slot)) {
    u64 held = atomic_load(&table[slot].key);
    if (held == 0) held = atomic_claim(&table[slot].key, key);
    if (held == 0 || held == key) return slot;
  }
  return -1;
}
