// Takes a batch of states[element, index] and the bytecode of bytecode.py. Gives the final states, in place, or the
// adjoint method's gradients. A thread block runs one batch element through all the instructions.

struct Instruction { i64 code; u64 mask, on, x_mask, z_mask; i64 slot; };

// One batch element's operands, or those of the inverse gates.
struct Operands {
    const c128 *per_element, *shared;
    i64 count;
    bool inverse;
    __device__ c128 at(i64 slot) const {
        const c128 value = slot < count ? per_element[slot] : shared[slot - count];
        return inverse ? value.conjugate() : value;
    }
    __device__ c128 entry(i64 slot, int span, int row, int column) const {
        return at(slot + (inverse ? column * span + row : row * span + column));
    }
};

#define FOR_ACTIVE(index, instr, size)                                                                           \
    for (u64 i = threadIdx.x, index = skipping(i, instr.mask) | instr.on; i < (u64)size >> __popcll(instr.mask); \
         i += THREADS, index = skipping(i, instr.mask) | instr.on)

// The bits of an index under a mask, packed into the lowest bits.
__device__ inline int extract_bits(u64 index, u64 mask) {
    int value = 0;
    for (int place = 0; mask; mask &= mask - 1, ++place) value |= (index & mask & -mask ? 1 : 0) << place;
    return value;
}

// <index ^ x_mask|G|index>, for a rotation's generator G.
__device__ inline c128 generator(const Instruction& instr, u64 index) {
    return (instr.code == Opcode::ROTATE_Y ? c128{0, 1} : c128{1, 0}).negated_if(__popcll(index & instr.z_mask) & 1);
}

// A thread makes one amplitude in each round. The round has whole groups, since THREADS is a multiple of the span.
__device__ inline void multiply(c128* state, i64 size, const Instruction& instr, const Operands& operands) {
    const int targets = __popcll(instr.x_mask), span = 1 << targets, row = threadIdx.x & (span - 1);
    for (i64 first = 0, count = size >> __popcll(instr.mask); first < count; first += THREADS) {
        const bool active = first + threadIdx.x < count;
        const u64 base = skipping((first + threadIdx.x) >> targets, instr.mask | instr.x_mask) | instr.on;
        c128 sum = {0, 0};
        for (int column = 0; active && column < span; ++column)
            sum = sum.plus(operands.entry(instr.slot, span, row, column), state[base | within(column, instr.x_mask)]);
        __syncthreads();  // the groups have been read
        if (active) state[base | within(row, instr.x_mask)] = sum;
    }
}

__device__ inline void apply(c128* state, i64 size, const Instruction& instr, const Operands& operands) {
    if (instr.code == Opcode::MATRIX) return multiply(state, size, instr, operands);
    FOR_ACTIVE(index, instr, size) {
        const c128 x = state[index], phase = operands.at(instr.slot);
        if (instr.code == Opcode::DIAGONAL)
            state[index] = operands.at(instr.slot + extract_bits(index, instr.x_mask)) * x;
        else if (instr.code == Opcode::ROTATE_Z)
            state[index] = c128{phase.re, generator(instr, index).re * phase.im} * x;
        else {
            const bool rotates = instr.code != Opcode::PAIR;
            const c128 y = state[index ^ instr.x_mask], there = c128{0, phase.im} * generator(instr, index);
            const c128 a = rotates ? c128{phase.re, 0} : phase, d = rotates ? a : operands.entry(instr.slot, 2, 1, 1);
            const c128 b = rotates ? c128{-there.re, there.im} : operands.entry(instr.slot, 2, 0, 1);
            const c128 c = rotates ? there : operands.entry(instr.slot, 2, 1, 0);
            state[index] = (a * x).plus(b, y), state[index ^ instr.x_mask] = (c * x).plus(d, y);
        }
    }
}

KERNEL evolve(c128* states, const i64* __restrict__ bytecode, const c128* __restrict__ per_element,
              const c128* __restrict__ shared, i64 size, i64 length, i64 count) {
    const Operands operands = {per_element + blockIdx.x * count, shared, count, false};
    for (i64 at = 0; at < length; ++at) {
        apply(states + blockIdx.x * size, size, ((const Instruction*)bytecode)[at], operands);
        __syncthreads();  // the instruction is done
    }
}

// Undoes the bytecode on both states. gradients[element, slot] is 2 Re <bra|iG|ket> at each rotation.
KERNEL adjoint_sweep(c128* kets, c128* bras, double* __restrict__ gradients, const i64* __restrict__ bytecode,
              const c128* __restrict__ per_element, const c128* __restrict__ shared, i64 size, i64 length, i64 count) {
    const Operands operands = {per_element + blockIdx.x * count, shared, count, true};
    c128 *ket = kets + blockIdx.x * size, *bra = bras + blockIdx.x * size;
    for (i64 at = length - 1; at >= 0; --at) {
        const Instruction instr = ((const Instruction*)bytecode)[at];
        if (instr.code <= Opcode::ROTATE_Z) {
            c128 sum = {0, 0};
            FOR_ACTIVE(index, instr, size) {
                const c128 entry = generator(instr, index);
                sum = sum.plus(bra[index ^ instr.x_mask].conjugate(), entry * ket[index]);
                if (instr.x_mask) sum = sum.plus((entry * bra[index]).conjugate(), ket[index ^ instr.x_mask]);
            }
            sum = block_sum(sum);
            if (threadIdx.x == 0) gradients[blockIdx.x * count + instr.slot] = -2 * sum.im;
        }
#pragma unroll 1
        for (int side = 0; side < 2; ++side) apply(side ? bra : ket, size, instr, operands);
        __syncthreads();  // the instruction is undone
    }
}
