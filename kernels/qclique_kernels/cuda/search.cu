// Takes block minima and the weights that close each pair's triangles. Gives the blocks that hold a negative triangle,
// the searches' outcomes, and their loads. A thread takes a pair, and the pairs' masks lie in layers of 32 blocks, so
// accesses are coalesced. Integer atomics commute, so no total depends on the threads' order.

// SplitMix64 as a counter-based generator: bit for bit the CPU kernel's stream.
__device__ inline bool coin(double probability, u64 key, i64 place) {
    u64 z = key + (u64)(place + 1) * 0x9E3779B97F4A7C15ull;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ull;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBull;
    return (z ^ (z >> 31)) >> 11 < (u64)(probability * 9007199254740992.0);
}

KERNEL flip_coins(bool* __restrict__ heads, i64 count, double probability, u64 key) {
    FOR_EACH(i, count) heads[i] = coin(probability, key, i);
}

// A block takes a row at a time, so each thread adds to the row's length once.
template <typename T>
KERNEL thin(const T* __restrict__ matrix, T* __restrict__ out, i32* __restrict__ lengths, i64 rows, i64 columns,
            double probability, u64 key, T inf) {
    for (i64 row = blockIdx.x; row < rows; row += gridDim.x) {
        i32 length = 0;
        for (i64 i = row * columns + threadIdx.x; i < (row + 1) * columns; i += THREADS) {
            const T weight = coin(probability, key, i) ? matrix[i] : inf;
            out[i] = weight;
            length += weight < inf;
        }
        if (length) atomicAdd(lengths + row, length);
    }
}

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

template <typename T>
KERNEL recheck(const u32* __restrict__ solutions, const T* __restrict__ closing, const T* __restrict__ left,
               const T* __restrict__ right, const i64* __restrict__ bounds, u32* __restrict__ out, i64 pairs,
               i64 columns, i64 depth, i32 words, T inf) {
    FOR_EACH(pair, pairs) {
        const T weight = closing[pair];
        const T *row = left + pair / columns * depth, *column = right + pair % columns;
        for (int word = 0; word < words; ++word) {
            u32 confirmed = 0;
            for (u32 mask = weight < inf ? solutions[word * pairs + pair] : 0; mask; mask &= mask - 1) {
                const int bit = __ffs(mask) - 1;
                const i64 end = bounds[32 * word + bit + 1];
                i64 w = bounds[32 * word + bit];
                while (w < end && !(row[w] + column[w * columns] < -weight)) ++w;
                confirmed |= (u32)(w < end) << bit;
            }
            out[word * pairs + pair] = confirmed;
        }
    }
}

// A pair's solutions within its group's domain.
__device__ inline int count_solutions(const u32* solutions, i64 pairs, const u32* domain, i64 groups, int words) {
    int count = 0;
    for (int word = 0; word < words; ++word) count += __popc(solutions[word * pairs] & domain[word * groups]);
    return count;
}

// Every thread would fight for the same few bins of the census, so each block counts in shared memory.
constexpr int PRIVATE_BINS = 1024;

template <typename T>
KERNEL search(const u32* __restrict__ solutions, const T* __restrict__ closing, const i32* __restrict__ groups,
              const i32* __restrict__ holders, const u32* __restrict__ domains, const double* __restrict__ misses,
              const u64* __restrict__ keys, bool* __restrict__ found, i64* __restrict__ census, i64 pairs, i32 kinds,
              i32 words, i64 group_count, i32 rows, i32 columns, bool held, T inf) {
    __shared__ u64 bins[PRIVATE_BINS];
    const int size = kinds * rows * columns, private_size = size < PRIVATE_BINS ? size : PRIVATE_BINS;
    for (int bin = threadIdx.x; bin < private_size; bin += THREADS) bins[bin] = 0;
    __syncthreads();
    const auto count = [&](int bin) { atomicAdd(bin < PRIVATE_BINS ? bins + bin : (u64*)census + bin, 1ull); };
    FOR_EACH(pair, pairs) {
        bool any = false;
        for (int kind = 0; kind < kinds && closing[pair] < inf; ++kind) {
            const u32* domain = domains + kind * words * group_count + groups[pair];
            const int t = count_solutions(solutions + pair, pairs, domain, group_count, words);
            if (!t) continue;
            const int bin = (kind * rows + (held ? holders[pair] : 0)) * columns + t;
            count(bin);
            if (coin(misses[bin], keys[kind], pair)) count(kind * rows * columns);
            else any = true;
        }
        found[pair] = any;
    }
    __syncthreads();
    for (int bin = threadIdx.x; bin < private_size; bin += THREADS)
        if (bins[bin]) atomicAdd((u64*)census + bin, bins[bin]);
}

KERNEL tally(const u32* __restrict__ solutions, const i32* __restrict__ groups, const u32* __restrict__ domain,
             const bool* __restrict__ listed, const i32* __restrict__ lists, const i64* __restrict__ shares,
             i64* __restrict__ totals, i64 pairs, i32 words, i64 group_count, i32 columns) {
    FOR_EACH(pair, pairs) {
        if (!listed[pair]) continue;
        const int t = count_solutions(solutions + pair, pairs, domain + groups[pair], group_count, words);
        const u64 amount = shares[t], extra = shares[columns + t];
        u64* row = (u64*)totals + (i64)lists[pair] * (32 * words + 1);
        if (extra) atomicAdd(row + 32 * words, extra);
        for (int word = 0; word < words; ++word, row += 32)
            for (u32 mask = solutions[word * pairs + pair] & domain[word * group_count + groups[pair]]; mask;
                 mask &= mask - 1)
                atomicAdd(row + __ffs(mask) - 1, amount);
    }
}

template <typename T>
KERNEL weigh_ranks(const T* __restrict__ minima, const i32* __restrict__ groups, const i32* __restrict__ times,
                   const i64* __restrict__ weights, i64* __restrict__ totals, i64 pairs, i32 blocks, i64 size) {
    FOR_EACH(pair, pairs) {
        for (int block = 0; block < blocks; ++block) {
            const T minimum = minima[block * pairs + pair];
            int rank = 0;
            for (int other = 0; other < blocks; ++other) {
                const T rival = minima[other * pairs + pair];
                rank += rival < minimum || (rival == minimum && other < block);
            }
            u64* total = (u64*)totals + (i64)groups[pair] * blocks + block;
            atomicAdd(total, (u64)weights[rank]);
            if (times[pair]) atomicAdd(total + size * blocks, (u64)(weights[rank] * times[pair]));
        }
    }
}
