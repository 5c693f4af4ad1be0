// Checks every access of a routine for bounds, alignment, initialisation and data races. Under
// -fsanitize=thread the compiler reports each load and store to the hooks at the end of this file.
// A race is found from which threads touch a word between barriers, whatever order they ran in.
#include <cstdlib>
#include <cstring>
#include <vector>

#include "device.h"

extern char __start_shared_memory[], __stop_shared_memory[];

namespace harness {
namespace {

constexpr unsigned SEVERAL = ~0u, WORD = 4;

// A phase is the time between two barriers of one block.
struct Visit {
  unsigned phase, thread;
};

struct Region {
  char* begin;
  size_t bytes;
  char* written;                  // per word
  Visit (*visits)[ACCESS_KINDS];  // per word
};

std::vector<Region> regions;  // shared memory comes first
unsigned phase, first_phase_of_launch, first_phase_of_block;
bool checking;

bool conflict(int first, int second) {
  return first == WRITE || second == WRITE || (first == READ && second == ATOMIC_WRITE) ||
         (first == ATOMIC_WRITE && second == READ);
}

Region& region_of(const void* address, size_t bytes) {
  for (Region& region : regions) {
    const size_t offset = (size_t)address - (size_t)region.begin;
    if (offset < region.bytes && offset + bytes <= region.bytes) return region;
  }
  fail("access out of bounds");
}

void visit_word(Visit* visits, Access access, bool shared) {
  const unsigned thread = thread_index().x;
  const auto by_another_block = [&](Visit visit) {
    return !shared && visit.phase >= first_phase_of_launch && visit.phase < first_phase_of_block;
  };
  for (int kind = 0; kind < ACCESS_KINDS; ++kind) {
    const Visit visit = visits[kind];
    const bool by_a_neighbour = visit.phase == phase && visit.thread != thread;
    if ((by_a_neighbour || by_another_block(visit)) && conflict(kind, access))
      fail(shared ? "data race in shared memory" : "data race in global memory");
  }
  Visit& last = visits[access];
  if (!by_another_block(last))
    last = {phase, last.phase == phase && last.thread != thread ? SEVERAL : thread};
}

Region shared_region() {
  const size_t bytes = __stop_shared_memory - __start_shared_memory;
  return {__start_shared_memory, bytes, (char*)std::calloc(bytes / WORD, 1),
          (Visit(*)[ACCESS_KINDS])std::calloc(bytes / WORD, sizeof(Visit[ACCESS_KINDS]))};
}

}  // namespace

extern "C" const size_t visit_bytes_per_word = sizeof(Visit[ACCESS_KINDS]);

// The allocations that the next launch may use.
extern "C" void set_regions(const Region* allocations, int count, bool check) {
  static const Region shared = shared_region();
  regions.assign(1, shared);
  regions.insert(regions.end(), allocations, allocations + count);
  checking = check;
}

void begin_launch() { first_phase_of_launch = ++phase; }
void begin_phase() { ++phase; }

void begin_block() {
  first_phase_of_block = ++phase;
  std::memset(regions[0].begin, 0x55, regions[0].bytes);
  std::memset(regions[0].written, 0, regions[0].bytes / WORD);
}

void touch(const void* address, unsigned long bytes, Access access) {
  if (!checking || on_a_stack(address)) return;
  Region& region = region_of(address, bytes);
  const size_t offset = (const char*)address - region.begin;
  if (offset % (bytes < WORD ? bytes : WORD)) fail("misaligned access");
  for (size_t word = offset / WORD; word * WORD < offset + bytes; ++word) {
    visit_word(region.visits[word], access, &region == &regions[0]);
    if (access == WRITE) region.written[word] = true;
    if (!region.written[word]) fail("read of memory that nothing has written");
  }
}

// A volatile access is how CUDA code asks for a relaxed atomic one.
#define HOOKS(bytes)                                                                       \
  extern "C" void __tsan_read##bytes(void* at) { touch(at, bytes, READ); }                 \
  extern "C" void __tsan_write##bytes(void* at) { touch(at, bytes, WRITE); }               \
  extern "C" void __tsan_volatile_read##bytes(void* at) { touch(at, bytes, ATOMIC_READ); } \
  extern "C" void __tsan_volatile_write##bytes(void* at) { touch(at, bytes, ATOMIC_WRITE); }

HOOKS(1)
HOOKS(2)
HOOKS(4)
HOOKS(8)
HOOKS(16)
extern "C" void __tsan_read_range(void* at, size_t bytes) { touch(at, bytes, READ); }
extern "C" void __tsan_write_range(void* at, size_t bytes) { touch(at, bytes, WRITE); }
extern "C" void __tsan_init() {}

}  // namespace harness
