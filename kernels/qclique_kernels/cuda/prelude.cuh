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
