// SHA-256's compression as FIPS 180-4 §6.2.2 gives it, with a vector in place of each word. See lanes.h.

typedef uint32_t Words __attribute__((vector_size(4 * LANES)));

#define ROTR(x, bits) ((x) >> (bits) | (x) << (32 - (bits)))

TARGET static void compress(Words state[8], const Words block[16]) {
  Words a = state[0], b = state[1], c = state[2], d = state[3];
  Words e = state[4], f = state[5], g = state[6], h = state[7];
  Words w[16];
#pragma GCC unroll 64
  for (int t = 0; t < 64; t++) {
    if (t < 16) {
      w[t] = block[t];
    } else {
      Words x = w[(t - 15) % 16], y = w[(t - 2) % 16];
      w[t % 16] += (ROTR(x, 7) ^ ROTR(x, 18) ^ x >> 3) + w[(t - 7) % 16] + (ROTR(y, 17) ^ ROTR(y, 19) ^ y >> 10);
    }
    Words t1 = h + ROUND_CONSTANTS[t] + w[t % 16] + CHOOSE(e, f, g) + (ROTR(e, 6) ^ ROTR(e, 11) ^ ROTR(e, 25));
    Words t2 = (ROTR(a, 2) ^ ROTR(a, 13) ^ ROTR(a, 22)) + MAJORITY(a, b, c);
    h = g, g = f, f = e, e = d + t1;
    d = c, c = b, b = a, a = t1 + t2;
  }
  state[0] += a, state[1] += b, state[2] += c, state[3] += d;
  state[4] += e, state[5] += f, state[6] += g, state[7] += h;
}

/** Every lane does the same work here, which is fine for the few blocks that start a puzzle. */
TARGET static void absorb(uint32_t state[8], const uint8_t *blocks, size_t count) {
  Words wide[8], block[16];
  for (size_t i = 0; i < 8; i++) wide[i] = (Words){state[i]};
  for (; count > 0; count--, blocks += BLOCK_BYTES) {
    for (size_t i = 0; i < 16; i++) block[i] = (Words){read_word(blocks + 4 * i)};
    compress(wide, block);
  }
  for (size_t i = 0; i < 8; i++) state[i] = wide[i][0];
}
