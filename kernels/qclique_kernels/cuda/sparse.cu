// Takes a sparse state, and gives it after gates, or gives its equal rows, constant bits or marginals. Bit b of basis
// state `row` is bit b % 64 of words[b / 64, row]. A thread takes a row, so every access is coalesced.

// A run of flips and phases, in the instructions that `encode_instruction` in sparse.py encodes.
KERNEL run_table(u64* __restrict__ words, c128* __restrict__ amplitudes, const i64* __restrict__ bytecode, i64 length,
                 i64 rows) {
    FOR_EACH(row, rows) {
        c128 phase = {1, 0};
        for (i64 at = 0; at < length; at += 4 + bytecode[at + 1]) {
            bool active = true;
            for (i64 c = at + 4; active && c < at + 4 + bytecode[at + 1]; ++c)
                active = (words[(bytecode[c] >> 7) * rows + row] >> (bytecode[c] >> 1 & 63) & 1) == (bytecode[c] & 1);
            if (!active) continue;
            if (bytecode[at] >= 0) words[(bytecode[at] >> 6) * rows + row] ^= 1ull << (bytecode[at] & 63);
            else phase = phase * c128{((const double*)bytecode)[at + 2], ((const double*)bytecode)[at + 3]};
        }
        amplitudes[row] = amplitudes[row] * phase;
    }
}

// Rows with the same words meet in one slot of a hash table, which ends up holding 1 + the first of them.
// So the result does not depend on the order of the threads.
KERNEL claim_slots(const u64* __restrict__ words, u64* slots, i64* __restrict__ places, i64 rows, i32 count,
                   i32 slot_bits) {
    FOR_EACH(row, rows) {
        u64 hash = 0;
        for (int word = 0; word < count; ++word) {
            hash = (hash ^ words[word * rows + row]) * 0x9E3779B97F4A7C15ull;
            hash ^= hash >> 32;
        }
        u64 slot = hash * 0x9E3779B97F4A7C15ull >> (64 - slot_bits), held;
        for (; (held = atomicCAS(slots + slot, 0ull, (u64)row + 1)); slot = (slot + 1) & ((1ull << slot_bits) - 1)) {
            u64 different = 0;
            for (int word = 0; word < count; ++word) different |= words[word * rows + row] ^ words[word * rows + held - 1];
            if (!different) break;
        }
        while (held > (u64)row + 1) {
            const u64 seen = atomicCAS(slots + slot, held, (u64)row + 1);
            held = seen == held ? 0 : seen;
        }
        places[row] = slot;
    }
}

// out = block x the transpose of a span x span matrix.
KERNEL multiply_rows(const c128* __restrict__ block, const c128* __restrict__ matrix, c128* __restrict__ out,
                     i64 count, i64 span) {
    FOR_EACH(i, count) {
        const c128 *old = block + i / span * span, *entries = matrix + i % span * span;
        c128 sum = {0, 0};
        for (i64 column = 0; column < span; ++column) sum = sum.plus(entries[column], old[column]);
        out[i] = sum;
    }
}

// seen[0, word] gathers the bits that are 1 in some row, and seen[1, word] those that are 0 in some row.
KERNEL occurring(const u64* __restrict__ words, u64* __restrict__ seen, i64 rows, i32 count) {
    for (int word = 0; word < count; ++word) {
        u64 ones = 0, zeros = 0;
        FOR_EACH(row, rows) ones |= words[word * rows + row], zeros |= ~words[word * rows + row];
        if (ones | zeros) atomicOr(seen + word, ones), atomicOr(seen + count + word, zeros);
    }
}

// Each outcome's weight in fixed point, since integer atomics commute and float ones do not. The first limb counts
// units of 2^-62, and each later one has 32 more bits. So even the least amplitude that is kept has all its digits.
KERNEL weigh_outcomes(const c128* __restrict__ amplitudes, const i64* __restrict__ outcomes, u64* __restrict__ totals,
                      i64 rows) {
    FOR_EACH(row, rows) {
        double rest = amplitudes[row].weight() * 4611686018427387904.0;
        for (int limb = 0; limb < LIMBS && rest > 0; ++limb) {
            const u64 digits = (u64)rest;
            if (digits) atomicAdd(totals + LIMBS * outcomes[row] + limb, digits);
            rest = (rest - (double)digits) * 4294967296.0;
        }
    }
}
