// Lets Python start and stop a pool.
#include "launch.h"

EXPORT ThreadPool* start_pool(int threads) { return new ThreadPool(threads); }
EXPORT void stop_pool(ThreadPool* pool) { delete pool; }
