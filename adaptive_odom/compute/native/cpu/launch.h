// The CPU back end: the shared routines in threaded loops, loaded through ctypes.
#pragma once
#include <algorithm>

#include "../columns.h"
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

typedef float Floats __attribute__((vector_size(16), may_alias, aligned(4)));

// Stores the struct at `address(item)` for each of FOR_LANES's items, four words of four at a time.
template <class T, int ITEMS, class Address>
INLINE void gather(Columns<T, ITEMS>& into, int count, Address address) {
  constexpr int WORDS = sizeof(T) / 4;
  for (int item = 0; item < ((count + 15) & -16); item += 4)
    UNROLLED for (int next = 0; next < WORDS; next += 4) {
      const int word = std::min(next, WORDS - 4);
      const auto row = [&](int i) {
        return *(const Floats*)((const float*)address(item + i) + word);
      };
      const Floats a = row(0), b = row(1), c = row(2), d = row(3);
      const Floats ab01 = {a[0], b[0], a[1], b[1]}, ab23 = {a[2], b[2], a[3], b[3]};
      const Floats cd01 = {c[0], d[0], c[1], d[1]}, cd23 = {c[2], d[2], c[3], d[3]};
      const auto column = [&](int i) -> Floats& { return *(Floats*)&into.words[word + i][item]; };
      column(0) = Floats{ab01[0], ab01[1], cd01[0], cd01[1]};
      column(1) = Floats{ab01[2], ab01[3], cd01[2], cd01[3]};
      column(2) = Floats{ab23[0], ab23[1], cd23[0], cd23[1]};
      column(3) = Floats{ab23[2], ab23[3], cd23[2], cd23[3]};
    }
}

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
