// The CPU back end: the shared routines in threaded loops, loaded through ctypes.
#pragma once
#include <algorithm>

#include "../platform.h"
#include "thread_pool.h"

#define EXPORT extern "C" __attribute__((visibility("default")))

// The loader picks the widest vector instructions that the machine has.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define VECTORISED __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define VECTORISED
#endif

// A loop whose items are independent, and which goes on to the end of a vector of 16.
#define FOR_LANES(count) \
  _Pragma("GCC ivdep") for (int item = 0; item < (((count) + 15) & -16); ++item)

template <class Args>
void run_chunks(ThreadPool& pool, void (*range)(const Args&, int, int), const Args& args, int items,
                int chunk) {
  pool.run((items + chunk - 1) / chunk,
           [&](int i) { range(args, i * chunk, std::min(items, (i + 1) * chunk)); });
}

// clang-format off
#define ITEM_ROUTINE(name, Args, chunk)                                      \
  VECTORISED static void name##_range(const Args& args, int begin, int end) { \
    for (int item = begin; item < end; ++item) name(args, item);             \
  }                                                                          \
  EXPORT void launch_##name(ThreadPool* pool, int items, const Args* args) { \
    run_chunks(*pool, name##_range, *args, items, chunk);                    \
  }
