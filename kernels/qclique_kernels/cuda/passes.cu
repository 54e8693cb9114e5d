// Gates on a dense state. In a pass, a block copies a tile into shared memory, applies all the pass's gates to it,
// and copies it back. Masks pick bits of an index: `fixed` has a gate's targets and controls, and `on` the controls
// that must be 1.

constexpr int TILE_BYTES = 32768;
enum { FLIP, MATRIX, DIAGONAL };

// One gate of a pass. `numbers` and `integers` say where its matrix and its targets start in the pass's tables.
struct Step { i64 code, outer_mask, outer_on, fixed, on, count, targets, numbers, integers; };

// A thread mixes SPAN amplitudes in registers. All threads read the same entry of the matrix at once.
template <int SPAN, typename C>
__device__ inline void mix(C* tile, const Step& step, const C* __restrict__ matrix, const i64* __restrict__ offsets) {
    for (int i = threadIdx.x; i < step.count; i += THREADS) {
        C* first = tile + (skipping(i, step.fixed) | step.on);
        C old[SPAN];
#pragma unroll
        for (int column = 0; column < SPAN; ++column) old[column] = first[offsets[column]];
#pragma unroll(SPAN <= 4 ? SPAN : 1)
        for (int row = 0; row < SPAN; ++row) {
            C sum = matrix[row * SPAN] * old[0];
#pragma unroll
            for (int column = 1; column < SPAN; ++column) sum = sum + matrix[row * SPAN + column] * old[column];
            first[offsets[row]] = sum;
        }
    }
}

// The bits under `inner` vary within a tile of `size` amplitudes. `table` has the steps, and then the integers.
template <typename C>
KERNEL run_pass(C* __restrict__ state, const i64* __restrict__ table, const C* __restrict__ numbers, i32 steps,
                u64 inner, i32 size, i64 tiles) {
    __shared__ C tile[TILE_BYTES / sizeof(C)];
    const u64 own = within(threadIdx.x, inner), stride = within(THREADS, inner);
    for (i64 number = blockIdx.x; number < tiles; number += gridDim.x) {
        const u64 base = skipping(number, inner);
        // A thread's slots lie at base | at, where carries skip the bits outside the tile.
#define FOR_OWN_SLOTS \
    for (u64 slot = threadIdx.x, at = own; slot < size; slot += THREADS, at = ((at | ~inner) + stride) & inner)
        FOR_OWN_SLOTS tile[slot] = state[base | at];
        for (int s = 0; s < steps; ++s) {
            const Step step = ((const Step*)table)[s];
            if ((base & step.outer_mask) != step.outer_on) continue;
            const i64* integers = table + step.integers;
            const C* entries = numbers + step.numbers;
            __syncthreads();  // the last gate is done
            if (step.code == DIAGONAL) {
                // After the targets come the shares of an entry's index that a thread's successive slots add.
                const C* first = entries + picked_bits(base | own, integers, step.targets);
                for (int slot = threadIdx.x; slot < size; slot += THREADS)
                    if ((slot & step.fixed) == step.on)
                        tile[slot] = first[integers[step.targets + slot / THREADS]] * tile[slot];
            } else if (step.code == FLIP) {
                for (int i = threadIdx.x; i < step.count; i += THREADS) {
                    C* first = tile + (skipping(i, step.fixed) | step.on);
                    const C zero = first[0];
                    first[0] = first[integers[1]], first[integers[1]] = zero;
                }
            } else if (step.targets == 1) mix<2>(tile, step, entries, integers);
            else if (step.targets == 2) mix<4>(tile, step, entries, integers);
            else mix<8>(tile, step, entries, integers);
        }
        __syncthreads();
        FOR_OWN_SLOTS state[base | at] = tile[slot];
    }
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
            sum = sum + matrix[row * span + column] * old[index | offsets[column]];
        state[index | offsets[row]] = sum;
    }
}

// Grover's reflection, given each group's sum. `kept` lists the bits that tell the groups apart.
template <typename C>
KERNEL reflect(C* __restrict__ state, const c128* __restrict__ sums, const i64* __restrict__ kept, i32 kept_count,
               double scale, i64 count, u64 controls, u64 on) {
    FOR_EACH(i, count) {
        const u64 index = skipping(i, controls) | on;
        const c128 sum = sums[picked_bits(index, kept, kept_count)].times(scale);
        state[index] = sum.as<decltype(C::re)>() + state[index].times(-1);
    }
}
