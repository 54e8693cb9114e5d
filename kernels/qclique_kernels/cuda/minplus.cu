// The min-plus product, tiled in shared memory and blocked in registers, and Floyd-Warshall's pivot block.
// Infinity follows semiring.py: integer sums above top / 2 are stored as top.

constexpr int TILE = 64;   // a block's outputs are TILE x TILE
constexpr int DEPTH = 16;  // steps of k between two barriers
constexpr int OWN = 4;     // a thread's outputs are OWN x OWN
constexpr int LOADS = TILE * DEPTH / THREADS;

// int16 saves memory traffic only: the arithmetic is 32 bits wide either way.
template <typename T> struct Widened { typedef T type; };
template <> struct Widened<i16> { typedef i32 type; };

// out[layer] = a (x) b over bounds[layer] <= k < bounds[layer + 1], where layer = blockIdx.y.
// With `merge`, the minimum with what out holds. With WITNESS, also the least k that attains each entry.
template <typename T, bool WITNESS>
KERNEL min_plus(const T* __restrict__ a, const T* __restrict__ b, T* __restrict__ out, i32* __restrict__ witness,
                const i64* __restrict__ bounds, i64 rows, i64 depth, i64 columns, T top, bool merge) {
    typedef typename Widened<T>::type Sum;
    // Both tiles are stored k-major, so a thread reads its OWN operands as one vector. The padding
    // spreads the transposing stores over the banks and keeps those vectors aligned.
    __shared__ __align__(16) Sum a_tile[DEPTH][TILE + OWN];
    __shared__ __align__(16) Sum b_tile[DEPTH][TILE];

    const i64 tiles_across = (columns + TILE - 1) / TILE;
    const i64 first_row = blockIdx.x / tiles_across * TILE, first_column = blockIdx.x % tiles_across * TILE;
    const i64 k_begin = bounds[blockIdx.y], k_end = bounds[blockIdx.y + 1];
    const int thread = threadIdx.x;
    const int own_row = thread / (TILE / OWN) * OWN, own_column = thread % (TILE / OWN) * OWN;

    Sum best[OWN][OWN];
    i32 where[OWN][OWN];
#pragma unroll
    for (int i = 0; i < OWN; ++i)
#pragma unroll
        for (int j = 0; j < OWN; ++j) best[i][j] = top, where[i][j] = -1;

    for (i64 k0 = k_begin; k0 < k_end; k0 += DEPTH) {
#pragma unroll
        for (int load = 0; load < LOADS; ++load) {
            // Neighbouring threads read neighbouring addresses. Beyond the edges everything is infinite.
            const int slot = load * THREADS + thread;
            const i64 row = first_row + slot / DEPTH, a_k = k0 + slot % DEPTH;
            a_tile[slot % DEPTH][slot / DEPTH] = row < rows && a_k < k_end ? a[row * depth + a_k] : top;
            const i64 b_k = k0 + slot / TILE, column = first_column + slot % TILE;
            b_tile[slot / TILE][slot % TILE] = b_k < k_end && column < columns ? b[b_k * columns + column] : top;
        }
        __syncthreads();  // the tiles are full
#pragma unroll 4
        for (int k = 0; k < DEPTH; ++k) {
            Sum left[OWN], right[OWN];
#pragma unroll
            for (int i = 0; i < OWN; ++i) left[i] = a_tile[k][own_row + i], right[i] = b_tile[k][own_column + i];
#pragma unroll
            for (int i = 0; i < OWN; ++i)
#pragma unroll
                for (int j = 0; j < OWN; ++j) {
                    const Sum sum = left[i] + right[j];
                    if (WITNESS && sum < best[i][j]) where[i][j] = (i32)(k0 + k);
                    best[i][j] = sum < best[i][j] ? sum : best[i][j];
                }
        }
        __syncthreads();  // the tiles may be overwritten
    }

#pragma unroll
    for (int i = 0; i < OWN; ++i)
#pragma unroll
        for (int j = 0; j < OWN; ++j) {
            const i64 row = first_row + own_row + i, column = first_column + own_column + j;
            if (row >= rows || column >= columns) continue;
            const i64 at = (blockIdx.y * rows + row) * columns + column;
            const bool finite = best[i][j] < top && best[i][j] <= top / 2;
            const T value = finite ? (T)best[i][j] : top;
            if (!merge || value < out[at]) out[at] = value;
            if (WITNESS) witness[at] = finite ? where[i][j] : -1;
        }
}

// Closes the size x size block of `matrix` that starts at (first, first) into `block`, in one thread block.
// A negative cycle sets the flag for good and makes the block infinite, so later passes change nothing
// and the host need not look until the end.
template <typename T>
KERNEL close_pivots(const T* __restrict__ matrix, T* __restrict__ block, i32* __restrict__ negative, i64 n,
                    i64 first, i32 size, T top) {
    __shared__ T d[TILE][TILE];
    bool spoilt = *negative;
    for (int slot = threadIdx.x; slot < TILE * TILE; slot += THREADS) {
        const int i = slot / TILE, j = slot % TILE;
        d[i][j] = i < size && j < size ? matrix[(first + i) * n + first + j] : top;
    }
    __syncthreads();
    // Step k never changes row k or column k, so it needs no barrier inside.
    for (int k = 0; k < size && !(spoilt = spoilt || d[k][k] < 0); ++k) {
        for (int slot = threadIdx.x; slot < TILE * TILE; slot += THREADS) {
            const int i = slot / TILE, j = slot % TILE;
            const T left = d[i][k], right = d[k][j];
            if (left < top && right < top && left + right < d[i][j]) d[i][j] = left + right;
        }
        __syncthreads();
    }
    for (int slot = threadIdx.x; slot < size * size; slot += THREADS)
        block[slot] = spoilt ? top : d[slot / size][slot % size];
    if (spoilt && threadIdx.x == 0) *negative = 1;
}
