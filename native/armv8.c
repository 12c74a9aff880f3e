// Older compilers hide these instructions unless they are given -march=armv8-a+crypto, so the build does that.
#include "kernel.h"
#ifdef __aarch64__
#include <arm_neon.h>
#ifdef __linux__
#include <sys/auxv.h>
#endif

#define TARGET
typedef uint32_t Words __attribute__((vector_size(16)));

/** A B C D, and E F G H. */
static const int ORDER[2][4] = {{0, 1, 2, 3}, {4, 5, 6, 7}};

static inline void four_rounds(Words state[2], Words added) {
  uint32x4_t abcd = (uint32x4_t)state[0], efgh = (uint32x4_t)state[1];
  state[0] = (Words)vsha256hq_u32(abcd, efgh, (uint32x4_t)added);
  state[1] = (Words)vsha256h2q_u32(efgh, abcd, (uint32x4_t)added);
}

static inline Words next_words(Words a, Words b, Words c, Words d) {
  return (Words)vsha256su1q_u32(vsha256su0q_u32((uint32x4_t)a, (uint32x4_t)b), (uint32x4_t)c, (uint32x4_t)d);
}

static inline Words read_words(const uint8_t *bytes) { return (Words)vrev32q_u8(vld1q_u8(bytes)); }

#include "instructions.h"

#include "lanes.h"

static bool is_supported(void) {
#if defined(__linux__)
  return getauxval(AT_HWCAP) & HWCAP_SHA2;
#elif defined(__APPLE__)
  return true;
#else
  return false;
#endif
}

const Engine ARMV8 = {"armv8", LANES, is_supported, absorb, climb_in_lanes, search_in_lanes};
#endif
