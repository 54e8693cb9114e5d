// Put before every .cu source. NVRTC has no standard headers, so the types are spelt out here.

typedef short i16;
typedef int i32;
typedef long long i64;
typedef unsigned int u32;
typedef unsigned long long u64;

// Every kernel runs in one-dimensional blocks of this many threads.
constexpr int THREADS = 256;

#define KERNEL __global__ void __launch_bounds__(THREADS)

// A grid-stride loop, indexed in 64 bits.
#define FOR_EACH(i, count) \
    for (i64 i = (i64)blockIdx.x * THREADS + threadIdx.x; i < (count); i += (i64)gridDim.x * THREADS)

template <typename R> struct __align__(2 * sizeof(R)) Complex {
    R re, im;
    __device__ Complex operator+(Complex b) const { return {re + b.re, im + b.im}; }
    __device__ Complex operator*(Complex b) const { return {re * b.re - im * b.im, re * b.im + im * b.re}; }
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
