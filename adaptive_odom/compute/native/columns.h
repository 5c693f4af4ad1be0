// Structs of floats, stored member by member. A loop over the items then runs on a CPU's vector
// units, and neighbouring threads of a GPU read neighbouring words.
#pragma once
#include "platform.h"

constexpr int TILE_ITEMS = 128;

template <class T, int ITEMS = TILE_ITEMS>
struct Columns {
  float words[sizeof(T) / 4][ITEMS];
};

template <class T, int ITEMS>
INLINE T load(const Columns<T, ITEMS>& from, int item) {
  T value;
  UNROLLED for (u32 k = 0; k < sizeof(T) / 4; ++k)((float*)&value)[k] = from.words[k][item];
  return value;
}

template <class T, int ITEMS>
INLINE void store(Columns<T, ITEMS>& into, int item, const T& value) {
  UNROLLED for (u32 k = 0; k < sizeof(T) / 4; ++k) into.words[k][item] = ((const float*)&value)[k];
}

// Like `?:`, but without a branch.
template <class T>
INLINE T either(bool is_first, const T& first, const T& second) {
  const u32 mask = 0u - is_first;
  T value;
  UNROLLED for (u32 k = 0; k < sizeof(T) / 4; ++k) {
    const u32 one = bits_of(((const float*)&first)[k]), other = bits_of(((const float*)&second)[k]);
    ((float*)&value)[k] = float_of((one & mask) | (other & ~mask));
  }
  return value;
}
