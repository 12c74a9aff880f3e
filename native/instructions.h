// SHA-256's compression on a processor that has instructions for it. Those hold four words of one message in a
// register, and each waits for the one before, so four messages take turns. See lanes.h. The including file defines:
//   ORDER        the eight words of the state, as its two registers hold them
//   four_rounds  four rounds on those registers
//   next_words   the next four words of the schedule, from the last sixteen
//   read_words   four big-endian words

#define LANES 4

/** `count` is a constant, so the loops unroll and the arrays become registers. */
TARGET static inline __attribute__((always_inline)) void compress_each(int count, Words state[][2], Words w[][4]) {
  Words before[LANES][2];
  memcpy(before, state, count * sizeof *before);
#pragma GCC unroll 16
  for (int i = 0; i < 16; i++) {
    Words constants;
    memcpy(&constants, ROUND_CONSTANTS + 4 * i, sizeof constants);
#pragma GCC unroll 4
    for (int lane = 0; lane < count; lane++) {
      Words *own = w[lane];
      if (i >= 4) own[i % 4] = next_words(own[i % 4], own[(i + 1) % 4], own[(i + 2) % 4], own[(i + 3) % 4]);
      four_rounds(state[lane], own[i % 4] + constants);
    }
  }
  for (int lane = 0; lane < count; lane++) state[lane][0] += before[lane][0], state[lane][1] += before[lane][1];
}

/** Word `lane` of each of four vectors. */
#define COLUMN(a, b, c, d, lane) ((Words){(a)[lane], (b)[lane], (c)[lane], (d)[lane]})

TARGET static void compress(Words state[8], const Words block[16]) {
  Words states[LANES][2], w[LANES][4];
#pragma GCC unroll 4
  for (int lane = 0; lane < LANES; lane++) {
#pragma GCC unroll 2
    for (int i = 0; i < 2; i++)
      states[lane][i] = COLUMN(state[ORDER[i][0]], state[ORDER[i][1]], state[ORDER[i][2]], state[ORDER[i][3]], lane);
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++)
      w[lane][i] = COLUMN(block[4 * i], block[4 * i + 1], block[4 * i + 2], block[4 * i + 3], lane);
  }
  compress_each(LANES, states, w);
#pragma GCC unroll 8
  for (int i = 0; i < 8; i++)
    state[ORDER[i / 4][i % 4]] = COLUMN(states[0][i / 4], states[1][i / 4], states[2][i / 4], states[3][i / 4], i % 4);
}

TARGET static void absorb(uint32_t state[8], const uint8_t *blocks, size_t count) {
  Words held[1][2], w[1][4];
#pragma GCC unroll 2
  for (int i = 0; i < 2; i++)
    held[0][i] = (Words){state[ORDER[i][0]], state[ORDER[i][1]], state[ORDER[i][2]], state[ORDER[i][3]]};
  for (; count > 0; count--, blocks += BLOCK_BYTES) {
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++) w[0][i] = read_words(blocks + 16 * i);
    compress_each(1, held, w);
  }
#pragma GCC unroll 8
  for (int i = 0; i < 8; i++) state[ORDER[i / 4][i % 4]] = held[0][i / 4][i % 4];
}
