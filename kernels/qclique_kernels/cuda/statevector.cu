// The dense statevector. Masks pick bits of an index: `fixed` has a gate's targets and controls, and `on`
// has the controls that must be 1. Threads cover only the subspace where the controls hold.
// Sums go through ordered partial results, not atomics, so the same input gives the same bits.

struct __align__(16) c128 { double re, im; };

__device__ inline c128 operator+(c128 a, c128 b) { return {a.re + b.re, a.im + b.im}; }
__device__ inline c128 operator*(c128 a, c128 b) { return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
__device__ inline c128 operator*(double a, c128 b) { return {a * b.re, a * b.im}; }

// The i-th index whose bits under `mask` are all 0.
__device__ inline u64 skipping(u64 i, u64 mask) {
    for (; mask; mask &= mask - 1) {
        const u64 below = (mask & -mask) - 1;
        i = (i & ~below) << 1 | (i & below);
    }
    return i;
}

// The i-th index whose bits outside `mask` are all 0.
__device__ inline u64 within(u64 i, u64 mask) {
    u64 index = 0;
    for (; i && mask; i >>= 1, mask &= mask - 1)
        if (i & 1) index |= mask & -mask;
    return index;
}

// The targets' bits of an index, first target most significant.
__device__ inline u64 target_bits(u64 index, const i64* __restrict__ shifts, int targets) {
    u64 bits = 0;
    for (int t = 0; t < targets; ++t) bits = bits << 1 | (index >> shifts[t] & 1);
    return bits;
}

// The commonest gate takes its matrix as arguments, so nothing is uploaded.
KERNEL apply_one(c128* __restrict__ state, i64 count, u64 fixed, u64 on, u64 target, c128 m00, c128 m01, c128 m10,
                 c128 m11) {
    FOR_EACH(i, count) {
        const u64 index = skipping(i, fixed) | on;
        const c128 zero = state[index], one = state[index | target];
        state[index] = m00 * zero + m01 * one;
        state[index | target] = m10 * zero + m11 * one;
    }
}

// In place, with a thread's SPAN amplitudes in registers and the matrix in shared memory.
template <int SPAN>
KERNEL apply_small(c128* __restrict__ state, const c128* __restrict__ matrix, const i64* __restrict__ offsets,
                   i64 count, u64 fixed, u64 on) {
    __shared__ c128 m[SPAN * SPAN];
    __shared__ i64 offset[SPAN];
    if (threadIdx.x < SPAN * SPAN) m[threadIdx.x] = matrix[threadIdx.x];
    if (threadIdx.x < SPAN) offset[threadIdx.x] = offsets[threadIdx.x];
    __syncthreads();
    FOR_EACH(i, count) {
        const u64 index = skipping(i, fixed) | on;
        c128 old[SPAN];
#pragma unroll
        for (int column = 0; column < SPAN; ++column) old[column] = state[index | offset[column]];
#pragma unroll 1
        for (int row = 0; row < SPAN; ++row) {
            c128 sum = {0, 0};
#pragma unroll
            for (int column = 0; column < SPAN; ++column) sum = sum + m[row * SPAN + column] * old[column];
            state[index | offset[row]] = sum;
        }
    }
}

// Any number of targets, from a copy of the state. A warp shares one row of the matrix where it can.
KERNEL apply_wide(c128* __restrict__ state, const c128* __restrict__ old, const c128* __restrict__ matrix,
                  const i64* __restrict__ offsets, i64 count, i64 span, u64 fixed, u64 on) {
    FOR_EACH(i, count * span) {
        const i64 row = i / count;
        const u64 index = skipping(i % count, fixed) | on;
        c128 sum = {0, 0};
        for (i64 column = 0; column < span; ++column)
            sum = sum + matrix[row * span + column] * old[index | offsets[column]];
        state[index | offsets[row]] = sum;
    }
}

KERNEL apply_diagonal(c128* __restrict__ state, const c128* __restrict__ diagonal, const i64* __restrict__ shifts,
                      i32 targets, i64 count, u64 controls, u64 on) {
    FOR_EACH(i, count) {
        const u64 index = skipping(i, controls) | on;
        state[index] = diagonal[target_bits(index, shifts, targets)] * state[index];
    }
}

// partial[lane, group] sums every lanes-th member of a group: amplitudes, or their squared magnitudes.
// A group fixes the bits under `kept`, and its members run over the bits under `summed`.
template <bool SQUARED>
KERNEL sum_groups(const c128* __restrict__ state, c128* __restrict__ partial, i64 groups, i64 lanes, i64 steps,
                  u64 kept, u64 summed, u64 on) {
    const u64 stride = within(lanes, summed);
    FOR_EACH(i, groups * lanes) {
        const u64 base = within(i % groups, kept) | on;
        u64 member = within(i / groups, summed);
        c128 sum = {0, 0};
#pragma unroll 2
        for (i64 step = 0; step < steps; ++step) {
            const c128 a = state[base | member];
            sum = sum + (SQUARED ? c128{a.re * a.re + a.im * a.im, 0} : a);
            member = ((member | ~summed) + stride) & summed;  // carries skip the other bits
        }
        partial[i] = sum;
    }
}

// Grover's reflection, given each group's sum. `shifts` lists the bits that tell the groups apart.
KERNEL reflect(c128* __restrict__ state, const c128* __restrict__ sums, const i64* __restrict__ shifts, i32 kept,
               double scale, i64 count, u64 controls, u64 on) {
    FOR_EACH(i, count) {
        const u64 index = skipping(i, controls) | on;
        state[index] = scale * sums[target_bits(index, shifts, kept)] + -1.0 * state[index];
    }
}

// partial[block] sums to <bra| X^flips Z^signs |ket>.
KERNEL overlap(const c128* __restrict__ bra, const c128* __restrict__ ket, c128* __restrict__ partial, i64 count,
               u64 flips, u64 signs) {
    __shared__ c128 warps[THREADS / 32];
    c128 sum = {0, 0};
    FOR_EACH(i, count) {
        const c128 b = bra[i ^ flips];
        sum = sum + (__popcll(i & signs) & 1 ? -1.0 : 1.0) * (c128{b.re, -b.im} * ket[i]);
    }
    for (int distance = 16; distance; distance /= 2)
        sum = sum + c128{__shfl_down_sync(~0u, sum.re, distance), __shfl_down_sync(~0u, sum.im, distance)};
    if (threadIdx.x % 32 == 0) warps[threadIdx.x / 32] = sum;
    __syncthreads();
    if (threadIdx.x == 0) {
        for (int warp = 1; warp < THREADS / 32; ++warp) sum = sum + warps[warp];
        partial[blockIdx.x] = sum;
    }
}

// For each uniform in [0, 1), the first index whose cumulative weight exceeds that share of the total.
KERNEL sample(const double* __restrict__ cumulative, const double* __restrict__ uniforms, i64* __restrict__ indices,
              i64 size, i64 count) {
    FOR_EACH(i, count) {
        const double point = uniforms[i] * cumulative[size - 1];
        i64 low = 0, high = size - 1;
        while (low < high) {
            const i64 middle = (low + high) / 2;
            if (cumulative[middle] > point) high = middle;
            else low = middle + 1;
        }
        indices[i] = low;
    }
}

KERNEL collapse(const c128* __restrict__ state, c128* __restrict__ rest, i64 count, u64 wire, u64 on, double scale) {
    FOR_EACH(i, count) rest[i] = scale * state[skipping(i, wire) | on];
}
