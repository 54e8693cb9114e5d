// Pauli words on states[member, index]. A *cover* is a kind of tile that some words' flips never leave, so a block
// reads a tile of the ket once for all of them. Each thread keeps its own slots of the other state in registers.

#undef BOUNDS
#define BOUNDS THREADS, 2

// A tile's first index is 0 under `pivots`, and `indices` leads from there to each slot.
struct Cover { u64 pivots; i64 slots, first_word, words; Xors indices; };
// X^f Z^signs. It flips these bits of a slot. A round's bit of `odd_rounds` is its share of the sign.
struct Word { i64 number, slot_flips; u64 signs, odd_rounds; };

__device__ inline bool has_slot(const Cover& cover, int round) {
    return round * THREADS + threadIdx.x < cover.slots;
}

// A small state is padded with zeros.
template <typename C> __device__ inline C amplitude(const C* __restrict__ state, const Cover& cover, u64 own, int round) {
    return has_slot(cover, round) ? state[own ^ cover.indices.rounds[round]] : C{0, 0};
}

template <typename C> __device__ inline void load_tile(C* tile, const C* __restrict__ ket, const Cover& cover, u64 own) {
    __syncthreads();  // the last tile has been read
#pragma unroll
    for (int round = 0; round < ROUNDS<C>; ++round)
        tile[round * THREADS + threadIdx.x] = amplitude(ket, cover, own, round);
    __syncthreads();  // this one is whole
}

// Calls use(round, amplitude) with the word's image of the ket, at each of the thread's slots.
template <typename C, typename Use>
__device__ inline void for_images(const C* tile, const Cover& cover, const Word word, u64 own, Use use) {
    const u32 odd = __popcll(own & word.signs) & 1 ? ~word.odd_rounds : word.odd_rounds;
#pragma unroll
    for (int round = 0; round < ROUNDS<C>; ++round)
        use(round, tile[(round * THREADS + threadIdx.x) ^ (u32)word.slot_flips].negated_if(odd >> round & 1));
}

// partial[member, word, share] sums to <bra|word|ket>. A block takes one cover, one member, and a share of the tiles.
template <typename C>
KERNEL overlaps(const C* __restrict__ bras, const C* __restrict__ kets, c128* __restrict__ partial,
                const i64* __restrict__ covers, const i64* __restrict__ all_words, i64 size, i64 members, i64 word_count,
                i64 shares) {
    __shared__ C tile[ROUNDS<C> * THREADS];
    __shared__ c128 sums[MOST_WORDS][THREADS / 32];
    const i64 share = blockIdx.x % shares, member = blockIdx.x / shares % members;
    const Cover& cover = ((const Cover*)covers)[blockIdx.x / shares / members];
    const Word* words = (const Word*)all_words + cover.first_word;
    for (i64 number = share; number * cover.slots < size; number += shares) {
        const u64 own = skipping(number, cover.pivots) ^ cover.indices.threads[threadIdx.x];
        C bra[ROUNDS<C>];
#pragma unroll
        for (int round = 0; round < ROUNDS<C>; ++round) bra[round] = amplitude(bras + member * size, cover, own, round).conjugate();
        load_tile(tile, kets + member * size, cover, own);
        for (int w = 0; w < cover.words; ++w) {
            C few = {0, 0};
            for_images(tile, cover, words[w], own, [&](int round, C image) { few = few.plus(bra[round], image); });
            const c128 sum = warp_sum(few.template as<double>());
            if (threadIdx.x % 32 == 0) sums[w][threadIdx.x / 32] = number == share ? sum : sums[w][threadIdx.x / 32] + sum;
        }
    }
    __syncthreads();  // every warp has its sums
    if (threadIdx.x < cover.words) {
        c128 sum = {0, 0};
        for (int warp = 0; warp < THREADS / 32; ++warp) sum = sum + sums[threadIdx.x][warp];
        partial[(member * word_count + words[threadIdx.x].number) * shares + share] = sum;
    }
}

// Adds factors[member, word] x word|ket> for the words of one cover. A block takes one tile of one member.
template <typename C>
KERNEL add(C* __restrict__ totals, const C* __restrict__ kets, const C* __restrict__ factors,
           const i64* __restrict__ covers, const i64* __restrict__ all_words, i64 size, i64 word_count, i64 which) {
    __shared__ C tile[ROUNDS<C> * THREADS];
    const Cover& cover = ((const Cover*)covers)[which];
    const Word* words = (const Word*)all_words + cover.first_word;
    const i64 tiles = size / cover.slots, member = blockIdx.x / tiles;
    const u64 own = skipping(blockIdx.x % tiles, cover.pivots) ^ cover.indices.threads[threadIdx.x];
    load_tile(tile, kets + member * size, cover, own);
    C sums[ROUNDS<C>] = {};
    for (int w = 0; w < cover.words; ++w) {
        const C factor = factors[member * word_count + words[w].number];
        for_images(tile, cover, words[w], own, [&](int round, C image) { sums[round] = sums[round].plus(factor, image); });
    }
#pragma unroll
    for (int round = 0; round < ROUNDS<C>; ++round)
        if (has_slot(cover, round)) {
            C& total = totals[member * size + (own ^ cover.indices.rounds[round])];
            total = total + sums[round];
        }
}
