// What the routines, the scheduler and the memory checker know of each other.
#pragma once

namespace harness {

enum Access { READ, WRITE, ATOMIC_READ, ATOMIC_WRITE, ACCESS_KINDS };

struct Index {
  unsigned x, y, z;
};

// One __global__ function, with the sizes of its parameters as the compiler has them.
struct Entry {
  void (*call)(void** arguments);
  unsigned long sizes[2];
};

// scheduler.cpp
Index thread_index();
Index block_index();
Index block_size();
void barrier();
void let_others_run();
bool on_a_stack(const void* address);
[[noreturn]] void fail(const char* what);

// checker.cpp
void begin_launch();
void begin_block();
void begin_phase();
void touch(const void* address, unsigned long bytes, Access access);

}  // namespace harness
