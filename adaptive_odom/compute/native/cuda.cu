// The CUDA back end: the shared routines with one thread to an item. cuda_source.py puts the
// headers before this, and after it one of the two macros for each routine.

INLINE int item_of_thread() { return blockIdx.x * TILE_ITEMS + threadIdx.x; }

// Shared memory starts out with whatever the last block left there.
INLINE void open_tile(Tile& tile) {
  constexpr int bins = sizeof tile.histogram / sizeof(int);
  for (int bin = threadIdx.x; bin < bins; bin += TILE_ITEMS) tile.histogram[bin] = 0;
  if (threadIdx.x == 0) tile.more_rows = 0;
  clear_item(tile, threadIdx.x);
  __syncthreads();
}

INLINE void close_tile(const Tile& tile, double* sums) {
  __syncthreads();
  for (int term = threadIdx.x; term < TERMS; term += TILE_ITEMS) {
    const double sum = sum_term(tile, term);
    if (sum != 0.0) atomicAdd(&sums[term], sum);
  }
}

// The launch bounds keep the compiler from using more registers than a block can have.
#define ENTRY(name, Args) \
  extern "C" __global__ void __launch_bounds__(TILE_ITEMS) launch_##name(const Args args, int items)

#define ITEM_ROUTINE(name, Args)        \
  ENTRY(name, Args) {                   \
    const int item = item_of_thread();  \
    if (item < items) name(args, item); \
  }

// Threads past the last item stay: the barriers and the sums need the whole block.
#define TILE_ROUTINE(name, Args)                              \
  ENTRY(name, Args) {                                         \
    __shared__ Tile tile;                                     \
    const int item = item_of_thread();                        \
    open_tile(tile);                                          \
    if (item < items) name(args, item, tile);                 \
    close_tile(tile, sums_at(args, blockIdx.x * TILE_ITEMS)); \
  }
