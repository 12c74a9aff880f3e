#include "kernel.h"
#ifdef __x86_64__
#include <immintrin.h>

#define LANES 16
#define TARGET __attribute__((target("avx512f")))
// One instruction computes any function of three bits, from its truth table.
#define BY_TABLE(x, y, z, table) ((Words)_mm512_ternarylogic_epi32((__m512i)(x), (__m512i)(y), (__m512i)(z), table))
#define CHOOSE(x, y, z) BY_TABLE(x, y, z, 0xca)
#define MAJORITY(x, y, z) BY_TABLE(x, y, z, 0xe8)
#include "vectors.h"

#include "lanes.h"

static bool is_supported(void) { return __builtin_cpu_supports("avx512f"); }

const Engine AVX512 = {"avx512", LANES, is_supported, absorb, climb_in_lanes, search_in_lanes};
#endif
