#include "kernel.h"
#ifdef __x86_64__
#include <cpuid.h>
#include <immintrin.h>

#define TARGET __attribute__((target("sha,sse4.1")))
typedef uint32_t Words __attribute__((vector_size(16)));

/** F E B A, and H G D C. */
static const int ORDER[2][4] = {{5, 4, 1, 0}, {7, 6, 3, 2}};

TARGET static inline void four_rounds(Words state[2], Words added) {
  __m128i low = (__m128i)added, high = _mm_shuffle_epi32(low, 0x0e);
  state[1] = (Words)_mm_sha256rnds2_epu32((__m128i)state[1], (__m128i)state[0], low);
  state[0] = (Words)_mm_sha256rnds2_epu32((__m128i)state[0], (__m128i)state[1], high);
}

TARGET static inline Words next_words(Words a, Words b, Words c, Words d) {
  Words sum = (Words)_mm_sha256msg1_epu32((__m128i)a, (__m128i)b) + (Words)_mm_alignr_epi8((__m128i)d, (__m128i)c, 4);
  return (Words)_mm_sha256msg2_epu32((__m128i)sum, (__m128i)d);
}

TARGET static inline Words read_words(const uint8_t *bytes) {
  __m128i reversed = _mm_setr_epi8(3, 2, 1, 0, 7, 6, 5, 4, 11, 10, 9, 8, 15, 14, 13, 12);
  return (Words)_mm_shuffle_epi8(_mm_loadu_si128((const __m128i *)bytes), reversed);
}

#include "instructions.h"

#include "lanes.h"

static bool is_supported(void) {
  unsigned a, b, c, d;
  return __builtin_cpu_supports("sse4.1") && __get_cpuid_count(7, 0, &a, &b, &c, &d) && b & bit_SHA;
}

const Engine SHA_NI = {"sha-ni", LANES, is_supported, absorb, climb_in_lanes, search_in_lanes};
#endif
