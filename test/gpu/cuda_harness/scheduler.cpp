// Runs a grid on one host thread: blocks in shuffled order, and a block's threads as coroutines
// that start in shuffled order and are resumed at random.
#include <ucontext.h>

#include <algorithm>
#include <cstdio>
#include <numeric>
#include <random>
#include <vector>

#include "device.h"

namespace harness {
namespace {

constexpr int MOST_THREADS = 1024, STACK_BYTES = 64 * 1024;
constexpr int ATOMICS_PER_SWITCH = 32;  // on average; switching is what costs time

// Runs one thread after another, for as long as none of them has to wait.
struct Fiber {
  ucontext_t context;
  unsigned thread;
};

alignas(64) char stacks[MOST_THREADS][STACK_BYTES];
Fiber fibers[MOST_THREADS];
ucontext_t scheduler;
Fiber* running;
std::vector<unsigned> unstarted;
std::vector<Fiber*> ready, at_barrier;
std::minstd_rand dice;
const Entry* entry;
void** arguments;
unsigned block, block_threads;
char fault[200];

std::vector<unsigned> shuffled(unsigned count) {
  std::vector<unsigned> order(count);
  std::iota(order.begin(), order.end(), 0);
  std::shuffle(order.begin(), order.end(), dice);
  return order;
}

void run_threads() {
  while (!unstarted.empty()) {
    running->thread = unstarted.back();
    unstarted.pop_back();
    entry->call(arguments);
  }
}

Fiber* start_fiber(int index) {
  ucontext_t& context = fibers[index].context;
  getcontext(&context);
  context.uc_stack.ss_sp = stacks[index];
  context.uc_stack.ss_size = STACK_BYTES;
  context.uc_link = &scheduler;
  makecontext(&context, run_threads, 0);
  return &fibers[index];
}

void wait_in(std::vector<Fiber*>& queue) {
  queue.push_back(running);
  swapcontext(&running->context, &scheduler);
}

void run_block() {
  begin_block();
  unstarted = shuffled(block_threads);
  ready.clear();
  at_barrier.clear();
  for (int started = 0; !fault[0];) {
    if (ready.empty() && unstarted.empty()) {
      if (at_barrier.empty()) return;
      if (at_barrier.size() < block_threads)
        std::snprintf(fault, sizeof fault, "barrier that some threads of block %u miss", block);
      ready.swap(at_barrier);
      begin_phase();
      continue;
    }
    const size_t pick = dice() % (ready.size() + !unstarted.empty());
    if (pick == ready.size()) ready.push_back(start_fiber(started++));
    std::swap(ready[pick], ready.back());
    running = ready.back();
    ready.pop_back();
    swapcontext(&scheduler, &running->context);
  }
}

}  // namespace

Index thread_index() { return {running->thread, 0, 0}; }
Index block_index() { return {block, 0, 0}; }
Index block_size() { return {block_threads, 1, 1}; }
void barrier() { wait_in(at_barrier); }

void let_others_run() {
  if (dice() % ATOMICS_PER_SWITCH == 0) wait_in(ready);
}

bool on_a_stack(const void* address) { return (size_t)address - (size_t)stacks < sizeof stacks; }

void fail(const char* what) {
  std::snprintf(fault, sizeof fault, "%s, by thread %u of block %u", what, running->thread, block);
  setcontext(&scheduler);
  __builtin_unreachable();
}

// Returns what went wrong, or an empty string.
extern "C" const char* run_grid(const Entry* function, unsigned blocks, unsigned threads,
                                void** parameters, unsigned seed) {
  entry = function, arguments = parameters, block_threads = threads, fault[0] = 0;
  dice.seed(seed);
  begin_launch();
  for (const unsigned next : shuffled(blocks)) {
    block = next;
    run_block();
  }
  return fault;
}

}  // namespace harness
