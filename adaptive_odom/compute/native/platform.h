// What differs between NVRTC and the host compiler. The routines use nothing but this and IEEE
// arithmetic without contraction, so both back ends round alike.
#pragma once

typedef unsigned char u8;
typedef unsigned int u32;
typedef unsigned long long u64;

#ifdef __CUDACC__

#define INLINE __device__ __forceinline__
#define CONSTANT INLINE
#define UNROLLED _Pragma("unroll")

INLINE float square_root(float x) { return sqrtf(x); }
INLINE u32 bits_of(float x) { return __float_as_uint(x); }
INLINE float float_of(u32 bits) { return __uint_as_float(bits); }
INLINE float load_float(const char* address) { return *(const float*)address; }
INLINE void prefetch(const void*) {}
INLINE int lowest_bit(u64 bits) { return __ffsll(bits) - 1; }
INLINE u64 atomic_load(const u64* at) { return *(const volatile u64*)at; }
INLINE u64 atomic_claim(u64* at, u64 value) { return atomicCAS(at, 0ull, value); }
INLINE int atomic_exchange(int* at, int value) { return atomicExch(at, value); }
INLINE int atomic_add(int* at, int value) { return atomicAdd(at, value); }
INLINE u64 atomic_add(u64* at, u64 value) { return atomicAdd(at, value); }
INLINE void atomic_or(u8* bytes, int index, u32 value) {
  atomicOr((u32*)bytes + index / 4, value << index % 4 * 8);
}

#else

#define INLINE static inline __attribute__((always_inline))
#define CONSTANT constexpr
#define UNROLLED _Pragma("GCC unroll 64")

INLINE float square_root(float x) { return __builtin_sqrtf(x); }
INLINE u32 bits_of(float x) { return __builtin_bit_cast(u32, x); }
INLINE float float_of(u32 bits) { return __builtin_bit_cast(float, bits); }
INLINE float load_float(const char* address) {  // rows of a message need not be aligned
  float value;
  __builtin_memcpy(&value, address, sizeof value);
  return value;
}
INLINE void prefetch(const void* address) { __builtin_prefetch(address); }
INLINE int lowest_bit(u64 bits) { return __builtin_ctzll(bits); }
// No two CPU threads write to the same place, so there nothing needs to be atomic.
INLINE u64 atomic_load(const u64* at) { return *at; }
INLINE int atomic_exchange(int* at, int value) {
  const int old = *at;
  return *at = value, old;
}
// Stores `value` if `*at` is zero, and returns what was there.
INLINE u64 atomic_claim(u64* at, u64 value) { return *at ? *at : (*at = value, 0); }
INLINE int atomic_add(int* at, int value) { return (*at += value) - value; }
INLINE u64 atomic_add(u64* at, u64 value) { return (*at += value) - value; }
INLINE void atomic_or(u8* bytes, int index, u32 value) { bytes[index] |= value; }

#endif

INLINE float lesser(float a, float b) { return a < b ? a : b; }
INLINE float greater(float a, float b) { return a > b ? a : b; }
INLINE float squared(float x) { return x * x; }
INLINE float masked(float x, u32 mask) { return float_of(bits_of(x) & mask); }
INLINE int floor_to_int(float x) {
  const int truncated = (int)x;
  return truncated - (x < (float)truncated);
}
