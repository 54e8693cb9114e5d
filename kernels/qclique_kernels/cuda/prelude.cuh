// Put before every .cu source. It takes the constants that launcher.py defines, and gives the number types (NVRTC has
// no standard headers), the macros for kernels, and helpers for indices and sums.

typedef short i16;
typedef int i32;
typedef long long i64;
typedef unsigned int u32;
typedef unsigned long long u64;

// Every kernel runs in one-dimensional blocks of this many threads.
constexpr int THREADS = 256;

// A source may also ask for room for so many blocks on a multiprocessor. The compiler then neither spills to fit more,
// nor takes so many registers that fewer fit.
#define BOUNDS THREADS
#define KERNEL __global__ void __launch_bounds__(BOUNDS)

// A grid-stride loop, indexed in 64 bits.
#define FOR_EACH(i, count) \
    for (i64 i = (i64)blockIdx.x * THREADS + threadIdx.x; i < (count); i += (i64)gridDim.x * THREADS)

template <typename R> struct __align__(2 * sizeof(R)) Complex {
    R re, im;
    __device__ Complex operator+(Complex b) const { return {re + b.re, im + b.im}; }
    __device__ Complex operator*(Complex b) const { return {re * b.re - im * b.im, re * b.im + im * b.re}; }
    // Chained, so that each product is one fused multiply-add.
    __device__ Complex plus(Complex a, Complex b) const {
        return {re + a.re * b.re - a.im * b.im, im + a.re * b.im + a.im * b.re};
    }
    __device__ Complex conjugate() const { return {re, -im}; }
    __device__ Complex negated_if(bool odd) const { return {odd ? -re : re, odd ? -im : im}; }
    template <typename S> __device__ Complex<S> as() const { return {(S)re, (S)im}; }
    __device__ Complex times(double scale) const { return {(R)scale * re, (R)scale * im}; }
    __device__ double weight() const { return (double)re * re + (double)im * im; }
};
typedef Complex<float> c64;
typedef Complex<double> c128;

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

// These bits of an index, the first being the most significant.
__device__ inline u64 picked_bits(u64 index, const i64* __restrict__ bits, int count) {
    u64 value = 0;
    for (int t = 0; t < count; ++t) value = value << 1 | (index >> bits[t] & 1);
    return value;
}

// The sum over a warp, in its first thread.
__device__ inline c128 warp_sum(c128 sum) {
    for (int distance = 16; distance; distance /= 2)
        sum = sum + c128{__shfl_down_sync(~0u, sum.re, distance), __shfl_down_sync(~0u, sum.im, distance)};
    return sum;
}

// The sum over a block, in its first thread. A barrier must pass before the next call.
__device__ inline c128 block_sum(c128 sum) {
    __shared__ c128 warps[THREADS / 32];
    sum = warp_sum(sum);
    if (threadIdx.x % 32 == 0) warps[threadIdx.x / 32] = sum;
    __syncthreads();
    if (threadIdx.x == 0)
        for (int warp = 1; warp < THREADS / 32; ++warp) sum = sum + warps[warp];
    return sum;
}

// A block keeps a tile of amplitudes in shared memory. Its threads go through it in rounds.
template <typename C> constexpr int ROUNDS = TILE_BYTES / sizeof(C) / THREADS;

// All XORs of up to twelve words, in two tables: a thread picks among the first eight, a round among the rest.
struct Xors { u64 threads[THREADS], rounds[16]; };
