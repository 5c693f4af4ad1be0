// Lets Python check the build, and start and stop a pool.
#include "launch.h"

EXPORT unsigned headers_checksum() { return HEADERS_CHECKSUM; }
EXPORT ThreadPool* start_pool(int threads) { return new ThreadPool(threads); }
EXPORT void stop_pool(ThreadPool* pool) { delete pool; }
