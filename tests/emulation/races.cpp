// Finds missing atomics. g++'s thread sanitiser calls a hook at each plain access, and these hooks take the place of its
// library. A thread races if it uses an address of the GPU's memory that another has written, with no barrier between.

#include <cstdint>
#include <unordered_map>
#include <vector>

extern "C" void current_writer(unsigned* block, unsigned* thread, unsigned* barriers);

namespace {

struct Writer { unsigned block, thread, barriers; };
std::vector<std::uintptr_t> watched;  // the start and the end of each array
std::unordered_map<std::uintptr_t, Writer> last_writers;
bool raced;

void used(void* pointer, bool writes) {
    const auto address = (std::uintptr_t)pointer;
    for (std::size_t i = 0; i < watched.size(); i += 2) {
        if (address < watched[i] || address >= watched[i + 1]) continue;
        Writer now;
        current_writer(&now.block, &now.thread, &now.barriers);
        if (const auto found = last_writers.find(address); found != last_writers.end()) {
            const Writer last = found->second;
            raced |= last.block != now.block || (last.thread != now.thread && last.barriers == now.barriers);
        }
        if (writes) last_writers[address] = now;
    }
}

}  // namespace

extern "C" {

// Start afresh on these ranges, and say whether the last launch raced.
bool watch(const std::uintptr_t* ranges, int count) {
    const bool found = raced;
    watched.assign(ranges, ranges + count), last_writers.clear(), raced = false;
    return found;
}

#define HOOKS(size)                                        \
    void __tsan_read##size(void* at) { used(at, false); } \
    void __tsan_write##size(void* at) { used(at, true); }
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16) HOOKS(_range)
void __tsan_init() {}
void __tsan_func_entry(void*) {}
void __tsan_func_exit(void*) {}
}
