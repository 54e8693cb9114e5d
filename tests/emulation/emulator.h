// Lets g++ compile a .cu source unchanged. Blocks run in turn; a thread is a fiber, and a barrier or a
// shuffle is a yield. A missing atomic would never lose an update here, so races.cpp looks for it instead.

#include <csetjmp>
#include <csignal>
#include <cstddef>
#include <type_traits>
#include <ucontext.h>
#include <utility>

#define __global__
#define __device__
#define __launch_bounds__(...)
#define __shared__ static
#define __align__(bytes) __attribute__((aligned(bytes)))

static struct { unsigned x, y, z; } threadIdx, blockIdx, gridDim;

namespace emulator {

enum Status { OK, OUT_OF_BOUNDS, DIVERGENT_BARRIER, WRONG_MASK };
enum Wait { RUNNABLE, BARRIER, DONE };
constexpr int MAX_THREADS = 1024, WARP = 32;

// Switching contexts takes a system call, so that only starts a fiber. It then lives on, and jumps do the rest.
static jmp_buf scheduler, fibers[MAX_THREADS];
static bool alive[MAX_THREADS];
static char stacks[MAX_THREADS][32768];
static Wait waits[MAX_THREADS];
static double lanes[MAX_THREADS];
static bool in_fiber;
static sigjmp_buf escape;
static void (*body)(void**);
static void** arguments;
// For races.cpp: the block, and how many barriers it has passed.
static unsigned block_number, barriers;

__attribute__((noinline, no_sanitize_thread)) static void yield(Wait wait) {
    if (!in_fiber) siglongjmp(escape, DIVERGENT_BARRIER);
    waits[threadIdx.x] = wait;
    if (!_setjmp(fibers[threadIdx.x])) _longjmp(scheduler, 1);
}

static void fiber_main() {
    for (;;) body(arguments), yield(DONE);
}

__attribute__((noinline, no_sanitize_thread)) static void resume(int thread) {
    threadIdx.x = thread;
    if (_setjmp(scheduler)) return;
    if (alive[thread]) _longjmp(fibers[thread], 1);
    static ucontext_t start;
    getcontext(&start);
    start.uc_stack.ss_sp = stacks[thread], start.uc_stack.ss_size = sizeof stacks[thread];
    makecontext(&start, fiber_main, 0);
    alive[thread] = true;
    setcontext(&start);
}

static void run_block(int threads, bool backwards) {
    auto nth = [&](int i) { return backwards ? threads - 1 - i : i; };
    in_fiber = true;
    for (int i = 0; i < threads; ++i) waits[i] = RUNNABLE;
    resume(nth(0));
    if (waits[nth(0)] == DONE) {  // no barrier, so plain calls will do
        in_fiber = false;
        for (int i = 1; i < threads; ++i) threadIdx.x = nth(i), body(arguments);
        return;
    }
    for (int head_start = 1;; head_start = 0) {
        // Each warp runs as far as it can before the next starts, which is what exposes a missing barrier.
        for (int first = 0; first < threads; first += WARP)
            for (int skip = first ? 0 : head_start, ran = 1; ran || skip; skip = 0) {
                ran = skip;
                for (int i = first + skip; i < first + WARP; ++i)
                    if (waits[nth(i)] == RUNNABLE) resume(nth(i)), ran = 1;
            }
        int done = 0;
        for (int i = 0; i < threads; ++i) done += waits[i] == DONE, waits[i] = RUNNABLE;
        if (done == threads) return;
        ++barriers;
        if (done) siglongjmp(escape, DIVERGENT_BARRIER);
    }
}

// As in CUDA, each argument arrives as a pointer to its bytes, whatever their type.
template <typename... Parameters, std::size_t... I>
void unpack(void (*kernel)(Parameters...), void** values, std::index_sequence<I...>) {
    kernel(*static_cast<Parameters*>(values[I])...);
}
template <typename... Parameters>
void call(void (*kernel)(Parameters...), void** values) {
    unpack(kernel, values, std::index_sequence_for<Parameters...>{});
}

static int launch(void (*kernel)(void**), void** values, unsigned x, unsigned y, int threads, bool backwards,
                  unsigned max_blocks) {
    struct sigaction ours = {}, theirs;
    ours.sa_handler = [](int) { siglongjmp(escape, OUT_OF_BOUNDS); };
    sigaction(SIGSEGV, &ours, &theirs);
    const int status = sigsetjmp(escape, 1);
    if (status == OK) {
        body = kernel, arguments = values, gridDim = {x, y, 1};
        for (unsigned i = 0; i < x * y && i < max_blocks; ++i) {
            block_number = backwards ? x * y - 1 - i : i;
            blockIdx = {block_number % x, block_number / x, 0};
            run_block(threads, backwards);
        }
    }
    for (int i = 0; status != OK && i < threads; ++i) alive[i] = false;
    sigaction(SIGSEGV, &theirs, nullptr);
    return status;
}

}  // namespace emulator

inline void __syncthreads() { emulator::yield(emulator::BARRIER); }

inline double __shfl_down_sync(unsigned mask, double value, int distance) {
    using namespace emulator;
    if (mask != ~0u) siglongjmp(escape, WRONG_MASK);  // every thread of the warp comes here
    lanes[threadIdx.x] = value;
    yield(RUNNABLE);
    if (threadIdx.x % WARP + distance < WARP) value = lanes[threadIdx.x + distance];
    yield(RUNNABLE);
    return value;
}

template <typename Pick> unsigned by_halves(unsigned a, unsigned b, unsigned c, Pick pick) {
    return (unsigned short)pick(a, b, c) | (unsigned)(unsigned short)pick(a >> 16, b >> 16, c >> 16) << 16;
}

#if __CUDA_ARCH__ >= 900
inline unsigned __viaddmin_s16x2(unsigned a, unsigned b, unsigned c) {
    return by_halves(a, b, c, [](short x, short y, short z) { return (short)(x + y) < z ? x + y : z; });
}
inline unsigned __viaddmax_s16x2(unsigned a, unsigned b, unsigned c) {
    return by_halves(a, b, c, [](short x, short y, short z) { return (short)(x + y) > z ? x + y : z; });
}
#endif

#if __CUDA_ARCH__ >= 800
// min.f16x2 in PTX, with its modifiers. A NaN loses unless .NaN is given, and .ftz takes subnormals for zeros.
template <bool FTZ, bool NAN_WINS> unsigned min_f16x2(unsigned a, unsigned b) {
    return by_halves(a, b, 0, [](unsigned short x, unsigned short y, int) {
        const auto is_nan = [](int half) { return (half & 0x7FFF) > 0x7C00; };
        const auto flushed = [](int half) { return FTZ && !(half & 0x7C00) ? half & 0x8000 : half; };
        const auto rank = [](int half) { return half & 0x8000 ? 0x7FFF - half : half; };
        if (NAN_WINS ? is_nan(x) || is_nan(y) : is_nan(x) && is_nan(y)) return 0x7FFF;
        return flushed(is_nan(x) ? y : is_nan(y) || rank(x) < rank(y) ? x : y);
    });
}
#endif

inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __popcll(unsigned long long bits) { return __builtin_popcountll(bits); }
inline int __ffs(int bits) { return __builtin_ffs(bits); }

// The race detector does not see these.
#define ATOMIC __attribute__((no_sanitize_thread, noinline)) static unsigned long long
ATOMIC atomicAdd(unsigned long long* at, unsigned long long value) { return (*at += value) - value; }
__attribute__((no_sanitize_thread, noinline)) static int atomicAdd(int* at, int value) { return (*at += value) - value; }
ATOMIC atomicOr(unsigned long long* at, unsigned long long value) { const auto old = *at; return *at = old | value, old; }
ATOMIC atomicCAS(unsigned long long* at, unsigned long long expected, unsigned long long value) {
    const auto old = *at;
    return *at = old == expected ? value : old, old;
}

extern "C" __attribute__((no_sanitize_thread)) void current_writer(unsigned* block, unsigned* thread, unsigned* barriers) {
    *block = emulator::block_number, *thread = threadIdx.x, *barriers = emulator::barriers;
}

#define EXPORT(symbol, ...)                                                                                       \
    extern "C" int symbol(void** values, unsigned x, unsigned y, int threads, bool backwards, unsigned blocks) {  \
        return emulator::launch([](void** v) { emulator::call(__VA_ARGS__, v); }, values, x, y, threads, backwards, \
                                blocks);                                                                          \
    }
