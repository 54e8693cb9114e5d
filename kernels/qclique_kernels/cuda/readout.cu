// Takes a dense state, and gives its marginals, support or samples, or a collapsed, permuted or tensored copy. Sums are
// in double precision and in a fixed order, never by atomics on floats, so one input always gives the same bits.

template <typename R> __device__ inline void gather(c128& sum, Complex<R> a) { sum = sum + a.template as<double>(); }
template <typename R> __device__ inline void gather(double& sum, Complex<R> a) { sum += a.weight(); }

// partial[lane, group] sums every lanes-th member of a group: amplitudes or, in a real type, their weights.
// A group fixes the bits under `grouping`, and its members run over the bits under `summed`.
template <typename C, typename S>
KERNEL sum_groups(const C* __restrict__ state, S* __restrict__ partial, i64 groups, i64 lanes, i64 steps, u64 grouping,
                  u64 summed, u64 on) {
    const u64 stride = within(lanes, summed);
    FOR_EACH(i, groups * lanes) {
        const u64 base = within(i % groups, grouping) | on;
        u64 member = within(i / groups, summed);
        S sum = {};
#pragma unroll 2
        for (i64 step = 0; step < steps; ++step) {
            gather(sum, state[base | member]);
            member = ((member | ~summed) + stride) & summed;  // carries skip the other bits
        }
        partial[i] = sum;
    }
}

template <typename C>
KERNEL support(const C* __restrict__ state, i64* __restrict__ total, i64 count, double floor) {
    u64 above = 0;
#pragma unroll 2
    FOR_EACH(i, count) above += state[i].weight() > floor * floor;
    if (above) atomicAdd((u64*)total, above);
}

// The weight of each run of `length` amplitudes. A block takes a run.
template <typename C>
KERNEL weigh_runs(const C* __restrict__ state, double* __restrict__ weights, i64 count, i64 length) {
    c128 sum = {0, 0};
    for (i64 i = threadIdx.x, first = blockIdx.x * length; i < length && first + i < count; i += THREADS)
        sum.re += state[first + i].weight();
    sum = block_sum(sum);
    if (threadIdx.x == 0) weights[blockIdx.x] = sum.re;
}

// For each shot, the amplitude at its point within its run. Rounding must not lead to an impossible one.
template <typename C>
KERNEL locate(const C* __restrict__ state, const i64* __restrict__ runs, const double* __restrict__ points,
              i64* __restrict__ picked, i64 count, i64 length, i64 shots) {
    FOR_EACH(shot, shots) {
        double passed = 0;
        i64 last = 0;
        for (i64 i = runs[shot] * length, end = i + length; i < end && i < count && passed <= points[shot]; ++i)
            if (const double weight = state[i].weight()) passed += weight, last = i;
        picked[shot] = last;
    }
}

template <typename C>
KERNEL collapse(const C* __restrict__ state, C* __restrict__ rest, i64 count, u64 wire, u64 on, double scale) {
    FOR_EACH(i, count) rest[i] = state[skipping(i, wire) | on].times(scale);
}

// Bit b of an index into `out` is bit sources[width - 1 - b] of one into `state`.
template <typename C>
KERNEL permute(const C* __restrict__ state, C* __restrict__ out, const i64* __restrict__ sources, i32 width) {
    FOR_EACH(i, 1ll << width) out[picked_bits(i, sources, width)] = state[i];
}

template <typename C>
KERNEL kron(const C* __restrict__ high, const C* __restrict__ low, C* __restrict__ out, i64 count, i32 low_bits) {
    FOR_EACH(i, count) out[i] = high[i >> low_bits] * low[i & ((1ll << low_bits) - 1)];
}
