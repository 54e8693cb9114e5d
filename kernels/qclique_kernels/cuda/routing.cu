// Takes messages' keys and sizes, and gives a histogram of loads; takes runs of bits, and gives them at new addresses.

// With this few bins every thread would fight for the same addresses, so each block counts in shared memory.
constexpr int PRIVATE_BINS = 1024;

template <typename Key>
KERNEL histogram(const Key* __restrict__ keys, const i64* __restrict__ amounts, i64* __restrict__ totals, i64 count,
                 i64 size, bool weighted) {
    __shared__ u64 bins[PRIVATE_BINS];
    if (size > PRIVATE_BINS) {
        FOR_EACH(i, count) atomicAdd((u64*)totals + keys[i], weighted ? (u64)amounts[i] : 1ull);
        return;
    }
    for (int bin = threadIdx.x; bin < size; bin += THREADS) bins[bin] = 0;
    __syncthreads();
    FOR_EACH(i, count) atomicAdd(bins + keys[i], weighted ? (u64)amounts[i] : 1ull);
    __syncthreads();
    for (int bin = threadIdx.x; bin < size; bin += THREADS)
        if (bins[bin]) atomicAdd((u64*)totals + bin, bins[bin]);
}

// Runs of 1 to 64 bits may share a word of the target, hence the atomics.
KERNEL scatter_bits(const u64* __restrict__ source, const i64* __restrict__ starts, u64* __restrict__ target,
                    const i64* __restrict__ dests, const i64* __restrict__ lengths, i64 count) {
    FOR_EACH(i, count) {
        const int length = (int)lengths[i], from = starts[i] & 63, to = dests[i] & 63;
        u64 bits = source[starts[i] >> 6] >> from;
        if (from + length > 64) bits |= source[(starts[i] >> 6) + 1] << (64 - from);
        bits &= ~0ull >> (64 - length);
        atomicOr(target + (dests[i] >> 6), bits << to);
        if (to + length > 64) atomicOr(target + (dests[i] >> 6) + 1, bits >> (64 - to));
    }
}
