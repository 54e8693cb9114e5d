// Takes states[element, index] and Pauli words. Gives each <bra|word|ket>, or adds a weighted sum of word|ket> to a
// state. A `Cover` is a subspace of indices that contains some words' x_masks. Its cosets are tiles, and a block reads
// a tile of the ket once for all those words. Each thread keeps its slots of the other state in registers.

#undef BOUNDS
#define BOUNDS THREADS, 2

// A tile's first index is 0 under `pivots`, and `indices` leads from there to each slot.
struct Cover { u64 pivots; i64 slots, first_word, words; Xors indices; };
// A Pauli word. It flips the bits `slot_mask` of a slot. A round's bit of `odd_rounds` is its share of the sign.
struct Word { i64 number, slot_mask; u64 z_mask, odd_rounds; };

__device__ inline bool has_slot(const Cover& cover, int round) {
    return round * THREADS + threadIdx.x < cover.slots;
}

// A small state is padded with zeros.
template <typename C> __device__ inline C amplitude(const C* __restrict__ state, const Cover& cover, u64 base, int round) {
    return has_slot(cover, round) ? state[base ^ cover.indices.rounds[round]] : C{0, 0};
}

template <typename C> __device__ inline void load_tile(C* tile, const C* __restrict__ ket, const Cover& cover, u64 base) {
    __syncthreads();  // the last tile has been read
#pragma unroll
    for (int round = 0; round < ROUNDS<C>; ++round)
        tile[round * THREADS + threadIdx.x] = amplitude(ket, cover, base, round);
    __syncthreads();  // this one is whole
}

// Calls use(round, amplitude) with the word's image of the ket, at each of the thread's slots.
template <typename C, typename Use>
__device__ inline void for_images(const C* tile, const Cover& cover, const Word word, u64 base, Use use) {
    const u32 odd = __popcll(base & word.z_mask) & 1 ? ~word.odd_rounds : word.odd_rounds;
#pragma unroll
    for (int round = 0; round < ROUNDS<C>; ++round)
        use(round, tile[(round * THREADS + threadIdx.x) ^ (u32)word.slot_mask].negated_if(odd >> round & 1));
}

// partial[element, word, share] sums to <bra|word|ket>. A block takes one cover, one element, and a share of the tiles.
template <typename C>
KERNEL overlaps(const C* __restrict__ bras, const C* __restrict__ kets, c128* __restrict__ partial,
                const i64* __restrict__ covers, const i64* __restrict__ all_words, i64 size, i64 elements, i64 word_count,
                i64 shares) {
    __shared__ C tile[ROUNDS<C> * THREADS];
    __shared__ c128 sums[MAX_TILE_WORDS][THREADS / 32];
    const i64 share = blockIdx.x % shares, element = blockIdx.x / shares % elements;
    const Cover& cover = ((const Cover*)covers)[blockIdx.x / shares / elements];
    const Word* words = (const Word*)all_words + cover.first_word;
    for (i64 number = share; number * cover.slots < size; number += shares) {
        const u64 base = skipping(number, cover.pivots) ^ cover.indices.threads[threadIdx.x];
        C bra[ROUNDS<C>];
#pragma unroll
        for (int round = 0; round < ROUNDS<C>; ++round) bra[round] = amplitude(bras + element * size, cover, base, round).conjugate();
        load_tile(tile, kets + element * size, cover, base);
        for (int w = 0; w < cover.words; ++w) {
            C few = {0, 0};
            for_images(tile, cover, words[w], base, [&](int round, C image) { few = few.plus(bra[round], image); });
            const c128 sum = warp_sum(few.template as<double>());
            if (threadIdx.x % 32 == 0) sums[w][threadIdx.x / 32] = number == share ? sum : sums[w][threadIdx.x / 32] + sum;
        }
    }
    __syncthreads();  // every warp has its sums
    if (threadIdx.x < cover.words) {
        c128 sum = {0, 0};
        for (int warp = 0; warp < THREADS / 32; ++warp) sum = sum + sums[threadIdx.x][warp];
        partial[(element * word_count + words[threadIdx.x].number) * shares + share] = sum;
    }
}

// Adds factors[element, word] x word|ket> for the words of one cover. A block takes one tile of one element.
template <typename C>
KERNEL add(C* __restrict__ totals, const C* __restrict__ kets, const C* __restrict__ factors,
           const i64* __restrict__ covers, const i64* __restrict__ all_words, i64 size, i64 word_count, i64 which) {
    __shared__ C tile[ROUNDS<C> * THREADS];
    const Cover& cover = ((const Cover*)covers)[which];
    const Word* words = (const Word*)all_words + cover.first_word;
    const i64 tiles = size / cover.slots, element = blockIdx.x / tiles;
    const u64 base = skipping(blockIdx.x % tiles, cover.pivots) ^ cover.indices.threads[threadIdx.x];
    load_tile(tile, kets + element * size, cover, base);
    C sums[ROUNDS<C>] = {};
    for (int w = 0; w < cover.words; ++w) {
        const C factor = factors[element * word_count + words[w].number];
        for_images(tile, cover, words[w], base, [&](int round, C image) { sums[round] = sums[round].plus(factor, image); });
    }
#pragma unroll
    for (int round = 0; round < ROUNDS<C>; ++round)
        if (has_slot(cover, round)) {
            C& total = totals[element * size + (base ^ cover.indices.rounds[round])];
            total = total + sums[round];
        }
}
