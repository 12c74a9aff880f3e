// The two loops, for any number of lanes. The file that includes this defines:
//   LANES     how many messages go at once
//   Words     a vector of that many uint32_t: the same word of each message
//   TARGET    the attribute that allows its instructions
//   compress  SHA-256's compression function, on eight Words of state and sixteen of a block

TARGET static inline Words in_every_lane(uint32_t word) { return (Words){0} + word; }

TARGET static inline void lay_out(Words *words, const Template *template) {
  for (size_t i = 0; i < 16 * template->blocks; i++) words[i] = in_every_lane(template->words[i]);
}

/** Writes a word over four zero bytes of a message, which need not be aligned. */
TARGET static inline void put(Words *words, size_t at, Words word) {
  unsigned shift = 8 * (at % 4);
  words[at / 4] |= word >> shift;
  if (shift) words[at / 4 + 1] |= word << (32 - shift);
}

TARGET static inline void digest(Words hash[8], const Template *template, const Words *words) {
  for (size_t i = 0; i < 8; i++) hash[i] = in_every_lane(template->state[i]);
  for (size_t block = 0; block < template->blocks; block++) compress(hash, words + 16 * block);
}

/** Each lane takes one step of its own climb at a time, and takes up the next climb when that one ends. */
TARGET static void climb_in_lanes(const Node *node, Cell *cells, const Climb *climbs, size_t count) {
  const Climb *running[LANES] = {0};
  uint32_t depths[LANES] = {0};
  Words hash[8] = {0}, other[8], empty[8], words[2 * 16];
  for (size_t i = 0; i < 8; i++) other[i] = empty[i] = in_every_lane(read_word(cells[0] + 4 * i));

  for (size_t begun = 0, ended = 0; ended < count;) {
    uint32_t sides[LANES] = {0};
    for (size_t lane = 0; lane < LANES; lane++) {
      if (!running[lane] && begun < count) {
        const Climb *next = running[lane] = &climbs[begun++];
        depths[lane] = next->from;
        for (size_t i = 0; i < 8; i++) {
          hash[i][lane] = read_word(cells[next->start] + 4 * i);
          other[i][lane] = read_word(cells[next->sibling] + 4 * i);
        }
      }
      if (!running[lane]) continue;
      uint32_t bit = --depths[lane];
      sides[lane] = -(uint32_t)(cells[running[lane]->result][bit / 8] >> (7 - bit % 8) & 1);
    }

    Words is_right;
    memcpy(&is_right, sides, sizeof is_right);
    lay_out(words, &node->message);
    for (size_t i = 0; i < 8; i++) {
      Words swap = (hash[i] ^ other[i]) & is_right;
      put(words, node->left_at + 4 * i, hash[i] ^ swap);
      put(words, node->right_at + 4 * i, other[i] ^ swap);
      other[i] = empty[i];
    }
    digest(hash, &node->message, words);

    for (size_t lane = 0; lane < LANES; lane++) {
      if (!running[lane] || depths[lane] > running[lane]->to) continue;
      for (size_t i = 0; i < 8; i++) write_word(cells[running[lane]->result] + 4 * i, hash[i][lane]);
      running[lane] = NULL;
      ended++;
    }
  }
}

TARGET static inline bool starts_with_zeros(const Words hash[8], size_t lane, uint32_t bits) {
  for (size_t i = 0; i < 8; i++)
    if (hash[i][lane]) return 32 * i + (uint32_t)__builtin_clz(hash[i][lane]) >= bits;
  return bits <= 256;
}

TARGET static uint64_t search_in_lanes(const Puzzle *puzzle, uint32_t first, uint64_t count) {
  Words counters = {0}, hash[8], words[3 * 16];
  for (uint32_t lane = 0; lane < LANES; lane++) counters[lane] = first + lane;

  for (uint64_t tried = 0; tried < count; tried += LANES, counters += LANES) {
    lay_out(words, &puzzle->inner);
    put(words, puzzle->inner_counter_at, counters);
    digest(hash, &puzzle->inner, words);

    lay_out(words, &puzzle->outer);
    for (size_t i = 0; i < 8; i++) put(words, puzzle->digest_at + 4 * i, hash[i]);
    put(words, puzzle->outer_counter_at, counters);
    digest(hash, &puzzle->outer, words);

    for (size_t lane = 0; lane < LANES && tried + lane < count; lane++)
      if (starts_with_zeros(hash, lane, puzzle->bits)) return tried + lane;
  }
  return count;
}
