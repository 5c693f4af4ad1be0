// The routine of ripple.h on the CPU.
#include "../ripple.h"

#include "launch.h"

ITEM_ROUTINE(steady_patches, SteadyPatchesArgs, 8192)
