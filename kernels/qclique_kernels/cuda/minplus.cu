// Takes two matrices and gives their min-plus product; takes Floyd-Warshall's pivot block and gives its closure.
// Infinity follows semiring.py: integer sums above inf / 2 are stored as inf.
//
// `pack` lays both operands out tile by tile, padded with infinity. So the product's loop checks no bounds, and
// each thread brings in 16 bytes of each operand for a whole step of k.

// Two int16 in a register. Each is biased into 0 ... 16383, so one 32-bit addition serves both with no carry.
struct Pair { u32 halves; };
constexpr int BIAS = 4095, PAIR_TOP = 16383;

template <typename Word> __device__ inline Word add_min(Word a, Word b, Word best) {
    const Word sum = a + b;
    return sum < best ? sum : best;
}

__device__ inline Pair add_min(Pair a, Pair b, Pair best) {
#if defined(PLAIN_PAIRS) || __CUDA_ARCH__ < 800
    const u32 sum = a.halves + b.halves, low = sum & 0xFFFF, best_low = best.halves & 0xFFFF;
    return {((sum < best.halves ? sum : best.halves) & 0xFFFF0000) | (low < best_low ? low : best_low)};
#elif __CUDA_ARCH__ >= 900 && __CUDA_ARCH__ < 1200
    return {__viaddmin_s16x2(a.halves, b.halves, best.halves)};
#else
    // As half floats, these bit patterns keep their order, but for sums that read as NaN, which `min` passes over.
    Pair least;
    asm("min.f16x2 %0, %1, %2;" : "=r"(least.halves) : "r"(a.halves + b.halves), "r"(best.halves));
    return least;
#endif
}

template <typename T, bool WITNESS> struct WordOf { typedef T type; };
template <> struct WordOf<i16, true> { typedef i32 type; };
template <> struct WordOf<i16, false> { typedef Pair type; };

// A block's outputs are SIDE x SIDE words, of which each thread keeps OWN x OWN in registers. `shape` in
// products.py has the same figures.
template <typename T, bool WITNESS> struct Shape {
    typedef typename WordOf<T, WITNESS>::type Word;
    static constexpr int VALUES = sizeof(T) == 2 && !WITNESS ? 2 : 1;
    static constexpr int OWN = sizeof(Word) == 4 && !WITNESS ? 8 : 4, SIDE = 16 * OWN;
    static constexpr int WIDE = 16 / sizeof(Word), DEPTH = THREADS * WIDE / SIDE;
    struct __align__(16) Load { Word words[WIDE]; };

    // The row or column of a thread's i-th word. Neighbouring threads' loads lie side by side, in different banks.
    static __device__ int place(int thread, int i) { return (i / WIDE * 16 + thread) * WIDE + i % WIDE; }

    static __device__ Word encode(T first, T second) {
        if constexpr (VALUES == 1) return first;
        else return {biased(first) | biased(second) << 16};
    }
    static __device__ u32 biased(int value) { return value < -BIAS ? 0 : value > PAIR_TOP - BIAS ? PAIR_TOP : value + BIAS; }

    static __device__ auto decode(Word sum, int half) {
        if constexpr (VALUES == 1) return sum;
        else return (i32)(sum.halves >> 16 * half & 0xFFFF) - 2 * BIAS;
    }
};

// packed[tile, step, k, x], for a's tiles of rows and then b's tiles of columns. a[i, k] is at a_first + i * a_stride
// + k, and step s has the k from spans[2 s] up to spans[2 s + 1].
template <typename T, bool WITNESS>
KERNEL pack(const T* __restrict__ a, const T* __restrict__ b, u32* __restrict__ packed, const i64* __restrict__ spans,
            i64 steps, i64 rows, i64 columns, i64 a_first, i64 a_stride, i64 words, T inf) {
    typedef Shape<T, WITNESS> S;
    const i64 row_tiles = (rows + S::SIDE - 1) / S::SIDE;
    FOR_EACH(i, words) {
        const i64 x = i % S::SIDE, step = i / (S::SIDE * S::DEPTH) % steps, tile = i / (S::SIDE * S::DEPTH) / steps;
        const i64 k = spans[2 * step] + i / S::SIDE % S::DEPTH;
        const bool inside = k < spans[2 * step + 1];
        T first = inf, second = inf;
        if (tile < row_tiles) {
            const i64 row = tile * S::SIDE + x;
            if (inside && row < rows) first = second = a[a_first + row * a_stride + k];
        } else {
            const i64 column = ((tile - row_tiles) * S::SIDE + x) * S::VALUES;
            if (inside && column < columns) first = b[k * columns + column];
            if (inside && S::VALUES == 2 && column + 1 < columns) second = b[k * columns + column + 1];
        }
        ((typename S::Word*)packed)[i] = S::encode(first, second);
    }
}

// Two blocks to a multiprocessor, but for packed pairs with no fused add-min, which would then spill.
#undef BOUNDS
#define BOUNDS THREADS, (sizeof(T) == 2 && !WITNESS && __CUDA_ARCH__ != 900 ? 1 : 2)

// out[layer] = a (x) b over the steps from firsts[layer] up to firsts[layer + 1], where layer = blockIdx.y.
// With `merge`, the minimum with what out holds. With WITNESS, also the least k that attains each entry.
template <typename T, bool WITNESS>
KERNEL min_plus(const u32* __restrict__ packed, T* __restrict__ out, i32* __restrict__ witness,
                const i64* __restrict__ firsts, i64 steps, i64 rows, i64 columns, T inf, bool merge) {
    typedef Shape<T, WITNESS> S;
    typedef typename S::Word Word;
    typedef typename S::Load Load;
    // Two buffers: one is read while the next step's loads are on their way into the other.
    __shared__ Load a_tiles[2][THREADS], b_tiles[2][THREADS];

    const i64 row_tiles = (rows + S::SIDE - 1) / S::SIDE, across = gridDim.x / row_tiles;
    const i64 row_tile = blockIdx.x / across, column_tile = blockIdx.x % across, first = firsts[blockIdx.y];
    const Load* a_next = (const Load*)packed + (row_tile * steps + first) * THREADS + threadIdx.x;
    const Load* b_next = (const Load*)packed + ((row_tiles + column_tile) * steps + first) * THREADS + threadIdx.x;
    const int count = (int)(firsts[blockIdx.y + 1] - first), down = threadIdx.x / 16, along = threadIdx.x % 16;

    Word best[S::OWN][S::OWN];
    i32 where[S::OWN][S::OWN];
#pragma unroll
    for (int i = 0; i < S::OWN; ++i)
#pragma unroll
        for (int j = 0; j < S::OWN; ++j) best[i][j] = S::encode(inf, inf), where[i][j] = -1;

    // Every layer has a step, and one spare step ends the array, so the loop may always read ahead.
    Load a_ahead = *a_next, b_ahead = *b_next;
#pragma unroll 1
    for (int step = 0; step < count; ++step) {
        Load *a_tile = a_tiles[step & 1], *b_tile = b_tiles[step & 1];
        a_tile[threadIdx.x] = a_ahead, b_tile[threadIdx.x] = b_ahead;
        __syncthreads();  // this buffer is full, and no thread still reads the other
        a_ahead = *(a_next += THREADS), b_ahead = *(b_next += THREADS);
#pragma unroll(S::OWN == 8 ? S::DEPTH : 2)  // the other types would take long to compile, for little
        for (int k = 0; k < S::DEPTH; ++k) {
            Load left[S::OWN / S::WIDE], right[S::OWN / S::WIDE];
#pragma unroll
            for (int i = 0; i < S::OWN / S::WIDE; ++i) {
                left[i] = a_tile[k * (S::SIDE / S::WIDE) + 16 * i + down];
                right[i] = b_tile[k * (S::SIDE / S::WIDE) + 16 * i + along];
            }
#pragma unroll
            for (int i = 0; i < S::OWN; ++i)
#pragma unroll
                for (int j = 0; j < S::OWN; ++j) {
                    const Word a = left[i / S::WIDE].words[i % S::WIDE], b = right[j / S::WIDE].words[j % S::WIDE];
                    if constexpr (WITNESS)
                        if (a + b < best[i][j]) where[i][j] = step * S::DEPTH + k;
                    best[i][j] = add_min(a, b, best[i][j]);
                }
        }
    }

    // A thread's outputs lie in runs. Where every row starts on 16 bytes, a run is one load and one store.
    constexpr int RUN = S::WIDE * S::VALUES;
    struct __align__(sizeof(T) * RUN) Run { T values[RUN]; };
    const bool aligned = !WITNESS && columns % RUN == 0 && (u64)out % sizeof(Run) == 0;
#pragma unroll
    for (int i = 0; i < S::OWN; ++i)
#pragma unroll
        for (int word = 0; word < S::OWN; word += S::WIDE) {
            const i64 row = row_tile * S::SIDE + S::place(down, i);
            const i64 column = (column_tile * S::SIDE + S::place(along, word)) * S::VALUES;
            if (row >= rows || column >= columns) continue;
            const i64 at = (blockIdx.y * rows + row) * columns + column;
            const int inside = columns - column < RUN ? columns - column : RUN;
            Run run;
#pragma unroll
            for (int j = 0; j < RUN; ++j) {
                const auto sum = S::decode(best[i][word + j / S::VALUES], j % S::VALUES);
                run.values[j] = sum <= inf / 2 ? (T)sum : inf;
            }
            if (aligned) {
                const Run old = merge ? *(Run*)(out + at) : run;
#pragma unroll
                for (int j = 0; j < RUN; ++j) run.values[j] = old.values[j] < run.values[j] ? old.values[j] : run.values[j];
                *(Run*)(out + at) = run;
                continue;
            }
#pragma unroll
            for (int j = 0; j < RUN; ++j) {
                if (j >= inside) break;
                if (!merge || run.values[j] < out[at + j]) out[at + j] = run.values[j];
                if constexpr (WITNESS) witness[at + j] = run.values[j] < inf ? where[i][word + j] : -1;
            }
        }
}

#undef BOUNDS
#define BOUNDS THREADS

constexpr int PIVOTS = 64;

// Closes the size x size block of `matrix` that starts at (first, first) into `block`, in one thread block.
// A negative cycle sets the flag for good and makes the block infinite, so later passes change nothing
// and the host need not look until the end.
template <typename T>
KERNEL close_pivots(const T* __restrict__ matrix, T* __restrict__ block, i32* __restrict__ negative, i64 n,
                    i64 first, i32 size, T inf) {
    __shared__ T d[PIVOTS][PIVOTS];
    bool has_cycle = *negative;
    for (int slot = threadIdx.x; slot < PIVOTS * PIVOTS; slot += THREADS) {
        const int i = slot / PIVOTS, j = slot % PIVOTS;
        d[i][j] = i < size && j < size ? matrix[(first + i) * n + first + j] : inf;
    }
    __syncthreads();
    // Step k never changes row k or column k, so it needs no barrier inside.
    for (int k = 0; k < size && !(has_cycle = has_cycle || d[k][k] < 0); ++k) {
        for (int slot = threadIdx.x; slot < PIVOTS * PIVOTS; slot += THREADS) {
            const int i = slot / PIVOTS, j = slot % PIVOTS;
            const T left = d[i][k], right = d[k][j];
            if (left < inf && right < inf && left + right < d[i][j]) d[i][j] = left + right;
        }
        __syncthreads();
    }
    for (int slot = threadIdx.x; slot < size * size; slot += THREADS)
        block[slot] = has_cycle ? inf : d[slot / size][slot % size];
    if (has_cycle && threadIdx.x == 0) *negative = 1;
}
