#include "kernel.h"
#ifdef __x86_64__

#define LANES 8
#define TARGET __attribute__((target("avx2")))
#define CHOOSE(x, y, z) ((z) ^ ((x) & ((y) ^ (z))))
#define MAJORITY(x, y, z) ((y) ^ (((x) ^ (y)) & ((y) ^ (z))))
#include "vectors.h"

#include "lanes.h"

static bool is_supported(void) { return __builtin_cpu_supports("avx2"); }

const Engine AVX2 = {"avx2", LANES, is_supported, absorb, climb_in_lanes, search_in_lanes};
#endif
