// Takes a dense state and a planned pass, or a gate too wide for one, and gives the new state in place. A block copies
// a tile into shared memory, applies the pass's sweeps, and copies it back. plan.py explains the index maps that they
// follow, but here a slot is counted in bytes.

#undef BOUNDS
#define BOUNDS THREADS, 2

// An index map, with the op that is applied along it. `_STEP` in passes.py has the same fields.
struct __align__(16) Step {
    struct __align__(16) Header { u32 form, offset_count, groups, coeffs; } header;
    struct __align__(16) Offsets { u32 of[4]; } offsets;
    u64 entries, start, outer[32];
    Xors inner;
};

template <typename C> __device__ inline C& slot_of(C* tile, u32 word) { return *(C*)((char*)tile + word); }
__device__ inline u32 slot_in(u64 word) { return (u32)word & ((1u << SLOT_BITS) - 1); }

// A thread takes a group in each round, and `change` is handed its amplitudes in registers, and its entry.
template <int OFFSETS, typename C, typename Change>
__device__ inline void sweep(C* tile, const Step& step, int groups, u64 base, Change change) {
    constexpr int SPAN = 1 << OFFSETS;
    const Step::Offsets offsets = step.offsets;
#pragma unroll
    for (int round = 0; round < ROUNDS<C> / SPAN; ++round) {
        if ((int)threadIdx.x >= groups - round * THREADS) break;
        const u64 word = round ? base ^ step.inner.rounds[round] : base;
        u32 slots[SPAN] = {slot_in(word)};
        C values[SPAN];
#pragma unroll
        for (int bit = 0; bit < OFFSETS; ++bit)
#pragma unroll
            for (int i = 0; i < 1 << bit; ++i) slots[i + (1 << bit)] = slots[i] ^ offsets.of[OFFSETS - 1 - bit];
#pragma unroll
        for (int i = 0; i < SPAN; ++i) values[i] = slot_of(tile, slots[i]);
        change(values, word >> SLOT_BITS);
#pragma unroll
        for (int i = 0; i < SPAN; ++i) slot_of(tile, slots[i]) = values[i];
    }
}

template <int SPAN, typename C> __device__ inline void multiply(const C* matrix, C* values) {
    C sums[SPAN];
#pragma unroll
    for (int row = 0; row < SPAN; ++row) {
        sums[row] = matrix[row * SPAN] * values[0];
#pragma unroll
        for (int column = 1; column < SPAN; ++column) sums[row] = sums[row].plus(matrix[row * SPAN + column], values[column]);
    }
#pragma unroll
    for (int row = 0; row < SPAN; ++row) values[row] = sums[row];
}

template <int COUNT, bool IMAGINARY, typename C>
__device__ inline void rotate(C* tile, const Step& step, int groups, u64 base, const C* __restrict__ coeffs) {
    sweep<COUNT>(tile, step, groups, base, [&](C* values, u32 entry) {
#pragma unroll
        for (int rotation = 0; rotation < COUNT; ++rotation) {
            const auto t = coeffs[entry * COUNT + rotation].re;
            const int bit = 1 << (COUNT - 1 - rotation);
#pragma unroll
            for (int i = 0; i < 1 << COUNT; ++i) {
                if (i & bit) continue;
                const C x = values[i], y = values[i | bit];
                values[i] = IMAGINARY ? C{x.re - t * y.im, x.im + t * y.re} : C{x.re - t * y.re, x.im - t * y.im};
                values[i | bit] = IMAGINARY ? C{y.re - t * x.im, y.im + t * x.re} : C{y.re + t * x.re, y.im + t * x.im};
            }
        }
    });
}

template <bool IMAGINARY, typename C>
__device__ inline void rotations(C* tile, const Step& step, Step::Header header, u64 base, const C* __restrict__ coeffs) {
    if (header.offset_count == 3) rotate<3, IMAGINARY>(tile, step, header.groups, base, coeffs);
    else if (header.offset_count == 2) rotate<2, IMAGINARY>(tile, step, header.groups, base, coeffs);
    else rotate<1, IMAGINARY>(tile, step, header.groups, base, coeffs);
}

// The index map goes through each group's members first, so a thread makes one amplitude. The matrix is by columns.
template <typename C>
__device__ inline void wide_block(C* tile, const Step& step, Step::Header header, u64 base, const C* __restrict__ matrix) {
    const int span = 1 << header.offset_count, row = threadIdx.x & (span - 1);
    for (int round = 0; round * THREADS < header.groups; ++round) {
        const u32 slot = slot_in(base ^ step.inner.rounds[round]), first = slot ^ (u32)step.inner.threads[row];
        C sum = {0, 0};
        // Each product is rounded by itself, as Lightning rounds it, so a search's probabilities agree with the CPU's.
        for (int column = 0; column < span; ++column)
            sum = sum + matrix[column * span + row] * slot_of(tile, first ^ (u32)step.inner.threads[column]);
        __syncthreads();  // the group has been read
        if (threadIdx.x < header.groups) slot_of(tile, slot) = sum;
    }
}

// Calls move(slot, amplitude) for each of a thread's slots. In a small tile, rounds repeat each other.
// These words have the slot at the top, and the index in bytes below it, which saves shifts.
template <typename C, typename Move>
__device__ inline void transfer(C* tile, C* state, const Step& step, u64 start, Move move) {
    if (threadIdx.x >= step.header.groups) return;
    const u64 base = start ^ step.inner.threads[threadIdx.x];
#pragma unroll
    for (int round = 0; round < ROUNDS<C>; ++round) {
        const u64 word = round ? base ^ step.inner.rounds[round] : base;
        move(slot_of(tile, word >> (64 - SLOT_BITS)), *(C*)((char*)state + (word & ~0ull >> SLOT_BITS)));
    }
}

// `table` has at most THREADS steps: the load, the sweeps and the store.
template <typename C>
KERNEL run_pass(C* __restrict__ state, const i64* __restrict__ table, const C* __restrict__ all_coeffs, i32 count) {
    __shared__ C tile[ROUNDS<C> * THREADS];
    // Each index map's first word in this tile, or all ones where it skips the tile.
    __shared__ u64 starts[THREADS];
    const Step* steps = (const Step*)table;
    if (threadIdx.x < count) {
        const Step& step = steps[threadIdx.x];
        u64 start = step.start;
#pragma unroll 1
        for (u32 bits = blockIdx.x; bits; bits &= bits - 1) start ^= step.outer[__ffs(bits) - 1];
        starts[threadIdx.x] = start >> SLOT_BITS < step.entries ? start : ~0ull;
    }
    __syncthreads();
    transfer(tile, state, *steps, starts[0], [](C& slot, const C& amplitude) { slot = amplitude; });
#pragma unroll 1
    for (int s = 1; s < count - 1; ++s) {
        if ((i64)starts[s] < 0) continue;
        const Step& step = steps[s];
        const Step::Header header = step.header;
        const u64 base = starts[s] ^ step.inner.threads[threadIdx.x];
        const C* coeffs = all_coeffs + header.coeffs;
        __syncthreads();  // the last sweep is done
        if (header.form == Form::BLOCK && header.offset_count == 2) {
            C matrix[16];
#pragma unroll
            for (int i = 0; i < 16; ++i) matrix[i] = coeffs[i];
            sweep<2>(tile, step, header.groups, base, [&](C* values, u32) { multiply<4>(matrix, values); });
        } else if (header.form == Form::DIAGONAL)
            sweep<0>(tile, step, header.groups, base, [&](C* values, u32 entry) { multiply<1>(coeffs + entry, values); });
        else if (header.form == Form::PAIR)
            sweep<1>(tile, step, header.groups, base, [&](C* values, u32 entry) { multiply<2>(coeffs + 4 * entry, values); });
        else if (header.form == Form::REAL_ROTATION) rotations<false>(tile, step, header, base, coeffs);
        else if (header.form == Form::IMAGINARY_ROTATION) rotations<true>(tile, step, header, base, coeffs);
        else wide_block(tile, step, header, base, coeffs);
    }
    __syncthreads();
    transfer(tile, state, steps[count - 1], starts[count - 1], [](const C& slot, C& amplitude) { amplitude = slot; });
}

// Any number of targets, from a copy of the state. A warp shares one row of the matrix where it can.
template <typename C>
KERNEL apply_wide(C* __restrict__ state, const C* __restrict__ old, const C* __restrict__ matrix,
                  const i64* __restrict__ offsets, i64 count, i64 span, u64 fixed, u64 on) {
    FOR_EACH(i, count * span) {
        const i64 row = i / count;
        const u64 index = skipping(i % count, fixed) | on;
        C sum = {0, 0};
        for (i64 column = 0; column < span; ++column)
            sum = sum.plus(matrix[row * span + column], old[index | offsets[column]]);
        state[index | offsets[row]] = sum;
    }
}

// Grover's reflection, given each group's sum. `group_bits` lists the bits that tell the groups apart.
template <typename C>
KERNEL reflect(C* __restrict__ state, const c128* __restrict__ sums, const i64* __restrict__ group_bits, i32 bit_count,
               double scale, i64 count, u64 controls, u64 on) {
    FOR_EACH(i, count) {
        const u64 index = skipping(i, controls) | on;
        const c128 sum = sums[picked_bits(index, group_bits, bit_count)].times(scale);
        state[index] = sum.as<decltype(C::re)>() + state[index].times(-1);
    }
}
