// CUDA's keywords and built-ins for the host compiler. Like NVRTC, it offers no standard library.
#pragma once
#include "device.h"

#define __CUDACC__
#define __device__
#define __global__ __attribute__((noinline))
#define __forceinline__ inline __attribute__((always_inline))
#define __launch_bounds__(threads)
// Blocks run one after another, so they can take turns at one copy.
#define __shared__ static __attribute__((section("shared_memory")))
#define __syncthreads harness::barrier
#define threadIdx harness::thread_index()
#define blockIdx harness::block_index()
#define blockDim harness::block_size()

#define UNCHECKED __attribute__((no_sanitize_thread, noinline))

inline float sqrtf(float x) { return __builtin_sqrtf(x); }
inline int __ffsll(long long bits) { return __builtin_ffsll(bits); }
inline unsigned __float_as_uint(float x) { return __builtin_bit_cast(unsigned, x); }
inline float __uint_as_float(unsigned x) { return __builtin_bit_cast(float, x); }

// Another thread may come between any two atomics, as between a load and the swap that follows it.
template <class T, class Update>
UNCHECKED T atomically(T* at, Update update) {
  harness::let_others_run();
  harness::touch(at, sizeof(T), harness::ATOMIC_WRITE);
  const T old = *at;
  *at = update(old);
  return old;
}

template <class T>
T atomicAdd(T* at, T value) {
  return atomically(at, [=](T old) { return old + value; });
}
template <class T>
T atomicOr(T* at, T value) {
  return atomically(at, [=](T old) { return old | value; });
}
template <class T>
T atomicExch(T* at, T value) {
  return atomically(at, [=](T) { return value; });
}
template <class T>
T atomicCAS(T* at, T expected, T value) {
  return atomically(at, [=](T old) { return old == expected ? value : old; });
}

template <auto function, class First, class Second>
UNCHECKED void unpack_and_call(void** arguments) {
  function(*(First*)arguments[0], *(Second*)arguments[1]);
}

template <auto function, class First, class Second>
constexpr harness::Entry entry_of(void (*)(First, Second)) {
  return {unpack_and_call<function, First, Second>, {sizeof(First), sizeof(Second)}};
}

#define EXPOSE(name) extern "C" const harness::Entry entry_of_##name = entry_of<name>(name);
