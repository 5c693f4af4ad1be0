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

// The map does not fit the cache, and waiting for it would take most of the time. So each loop
// asks a few items ahead for the cells that it is going to need.
constexpr int LOOK_AHEAD = 8;

template <class Args>
INLINE void look_ahead(const Args&, int) {}

template <class Args>
void run_chunks(ThreadPool& pool, void (*range)(const Args&, int, int), const Args& args, int items,
                int chunk) {
  pool.run((items + chunk - 1) / chunk,
           [&](int i) { range(args, i * chunk, std::min(items, (i + 1) * chunk)); });
}

#define FOR_ITEMS(step)                                               \
  for (int item = begin - LOOK_AHEAD; item < end; ++item) {           \
    if (item + LOOK_AHEAD < end) look_ahead(args, item + LOOK_AHEAD); \
    if (item >= begin) step;                                          \
  }

#define ENTRY(name, Args, chunk)                                             \
  EXPORT void launch_##name(ThreadPool* pool, int items, const Args* args) { \
    run_chunks(*pool, name##_range, *args, items, chunk);                    \
  }

#define ITEM_ROUTINE(name, Args, chunk) \
  VECTORISED static void name##_range(  \
      const Args& args, int begin, int end){FOR_ITEMS(name(args, item))} ENTRY(name, Args, chunk)
