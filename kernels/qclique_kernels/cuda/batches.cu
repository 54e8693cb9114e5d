// A table of recipes.py on states[member, index]. A block takes one member through all the lines.

struct Instruction { i64 code; u64 mask, on, flips, signs; i64 slot; };

// One member's numbers, or those that undo them.
struct Operands {
    const c128 *own, *shared;
    i64 count;
    bool inverse;
    __device__ c128 at(i64 slot) const {
        const c128 number = slot < count ? own[slot] : shared[slot - count];
        return inverse ? number.conjugate() : number;
    }
    __device__ c128 entry(i64 slot, int span, int row, int column) const {
        return at(slot + (inverse ? column * span + row : row * span + column));
    }
};

#define FOR_ACTIVE(index, line, size)                                                                             \
    for (u64 i = threadIdx.x, index = skipping(i, line.mask) | line.on; i < (u64)size >> __popcll(line.mask); \
         i += THREADS, index = skipping(i, line.mask) | line.on)

// The bits of an index under a mask, moved together.
__device__ inline int gathered(u64 index, u64 mask) {
    int value = 0;
    for (int place = 0; mask; mask &= mask - 1, ++place) value |= (index & mask & -mask ? 1 : 0) << place;
    return value;
}

// <index ^ flips|G|index>, for a turn's generator G.
__device__ inline c128 generator(const Instruction& line, u64 index) {
    return (line.code == Opcode::ROTATE_Y ? c128{0, 1} : c128{1, 0}).negated_if(__popcll(index & line.signs) & 1);
}

// A thread makes one amplitude in each round. The round has whole groups, since THREADS is a multiple of the span.
__device__ inline void multiply(c128* state, i64 size, const Instruction& line, const Operands& numbers) {
    const int targets = __popcll(line.flips), span = 1 << targets, row = threadIdx.x & (span - 1);
    for (i64 first = 0, count = size >> __popcll(line.mask); first < count; first += THREADS) {
        const bool active = first + threadIdx.x < count;
        const u64 base = skipping((first + threadIdx.x) >> targets, line.mask | line.flips) | line.on;
        c128 sum = {0, 0};
        for (int column = 0; active && column < span; ++column)
            sum = sum.plus(numbers.entry(line.slot, span, row, column), state[base | within(column, line.flips)]);
        __syncthreads();  // the groups have been read
        if (active) state[base | within(row, line.flips)] = sum;
    }
}

__device__ inline void apply(c128* state, i64 size, const Instruction& line, const Operands& numbers) {
    if (line.code == Opcode::MATRIX) return multiply(state, size, line, numbers);
    FOR_ACTIVE(index, line, size) {
        const c128 x = state[index], phase = numbers.at(line.slot);
        if (line.code == Opcode::DIAGONAL) state[index] = numbers.at(line.slot + gathered(index, line.flips)) * x;
        else if (line.code == Opcode::ROTATE_Z) state[index] = c128{phase.re, generator(line, index).re * phase.im} * x;
        else {
            const bool is_turn = line.code != Opcode::PAIR;
            const c128 y = state[index ^ line.flips], there = c128{0, phase.im} * generator(line, index);
            const c128 a = is_turn ? c128{phase.re, 0} : phase, d = is_turn ? a : numbers.entry(line.slot, 2, 1, 1);
            const c128 b = is_turn ? c128{-there.re, there.im} : numbers.entry(line.slot, 2, 0, 1);
            const c128 c = is_turn ? there : numbers.entry(line.slot, 2, 1, 0);
            state[index] = (a * x).plus(b, y), state[index ^ line.flips] = (c * x).plus(d, y);
        }
    }
}

KERNEL evolve(c128* states, const i64* __restrict__ table, const c128* __restrict__ own, const c128* __restrict__ shared,
              i64 size, i64 lines, i64 count) {
    const Operands numbers = {own + blockIdx.x * count, shared, count, false};
    for (i64 at = 0; at < lines; ++at) {
        apply(states + blockIdx.x * size, size, ((const Instruction*)table)[at], numbers);
        __syncthreads();  // the line is done
    }
}

// Undoes the table on both. slopes[member, slot] is 2 Re <bra|iG|ket> at each turn.
KERNEL adjoint_sweep(c128* kets, c128* bras, double* __restrict__ gradients, const i64* __restrict__ table,
              const c128* __restrict__ own, const c128* __restrict__ shared, i64 size, i64 lines, i64 count) {
    const Operands numbers = {own + blockIdx.x * count, shared, count, true};
    c128 *ket = kets + blockIdx.x * size, *bra = bras + blockIdx.x * size;
    for (i64 at = lines - 1; at >= 0; --at) {
        const Instruction line = ((const Instruction*)table)[at];
        if (line.code <= Opcode::ROTATE_Z) {
            c128 sum = {0, 0};
            FOR_ACTIVE(index, line, size) {
                const c128 entry = generator(line, index);
                sum = sum.plus(bra[index ^ line.flips].conjugate(), entry * ket[index]);
                if (line.flips) sum = sum.plus((entry * bra[index]).conjugate(), ket[index ^ line.flips]);
            }
            sum = block_sum(sum);
            if (threadIdx.x == 0) gradients[blockIdx.x * count + line.slot] = -2 * sum.im;
        }
#pragma unroll 1
        for (int side = 0; side < 2; ++side) apply(side ? bra : ket, size, line, numbers);
        __syncthreads();  // the line is undone
    }
}
