// The workers' threshold test, and the drawing of search outcomes. A thread takes a pair, and the
// pairs' masks lie in layers of 32 blocks, so every access is coalesced.

template <typename T>
KERNEL threshold_test(const T* __restrict__ minima, const T* __restrict__ closing, u32* __restrict__ solutions,
                      i64 pairs, i32 blocks) {
    FOR_EACH(pair, pairs) {
        const T weight = closing[pair];
        for (int first = 0; first < blocks; first += 32) {
            u32 mask = 0;
            for (int bit = 0; bit < 32 && first + bit < blocks; ++bit)
                mask |= (u32)(minima[(first + bit) * pairs + pair] + weight < 0) << bit;
            solutions[first / 32 * pairs + pair] = mask;
        }
    }
}

KERNEL count_solutions(const u32* __restrict__ solutions, const u32* __restrict__ domains,
                       const i32* __restrict__ groups, i32* __restrict__ counts, i64 pairs, i32 layers,
                       i64 group_count) {
    FOR_EACH(pair, pairs) {
        i32 count = 0;
        for (int layer = 0; layer < layers; ++layer)
            count += __popc(solutions[layer * pairs + pair] & domains[layer * group_count + groups[pair]]);
        counts[pair] = count;
    }
}

// Integer atomics commute, so the totals do not depend on the order of the threads.
KERNEL tally(const u32* __restrict__ solutions, const i32* __restrict__ bins, const i64* __restrict__ amounts,
             i64* __restrict__ totals, i64 pairs, i32 layers) {
    FOR_EACH(pair, pairs) {
        const u64 amount = amounts[pair];
        for (int layer = 0; amount && layer < layers; ++layer) {
            u64* row = (u64*)totals + ((i64)bins[pair] * layers + layer) * 32;
            for (u32 mask = solutions[layer * pairs + pair]; mask; mask &= mask - 1)
                atomicAdd(row + __ffs(mask) - 1, amount);
        }
    }
}

// SplitMix64 as a counter-based generator: bit for bit the CPU kernel's stream.
KERNEL draw(const double* __restrict__ chances, const i32* __restrict__ kinds, bool* __restrict__ drawn, i64 count,
            u64 key) {
    FOR_EACH(i, count) {
        u64 z = key + (u64)(i + 1) * 0x9E3779B97F4A7C15ull;
        z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ull;
        z = (z ^ (z >> 27)) * 0x94D049BB133111EBull;
        drawn[i] = (z ^ (z >> 31)) >> 11 < (u64)(chances[kinds[i]] * 9007199254740992.0);
    }
}
