// Runs a launch's threads one at a time. Where a kernel has barriers, each thread is a coroutine.
// Blocks run from last to first, since a kernel may rely on no order.
#undef _FORTIFY_SOURCE  // which forbids a jump to another stack
#include <setjmp.h>
#include <stdlib.h>
#include <ucontext.h>

struct Dim3 { unsigned x, y, z; };
extern "C" { Dim3 threadIdx{}, blockIdx{}, blockDim{1, 1, 1}, gridDim{1, 1, 1}; }

namespace {

enum State { RUNNABLE, AT_BARRIER, DONE };
struct Thread { jmp_buf place; State state; bool exists; };
constexpr size_t STACK_BYTES = 1 << 16;

Thread threads[1024];
jmp_buf scheduler;
void (*kernel)(void**);
void** arguments;

void pause(State state) {
    Thread& thread = threads[threadIdx.x];
    thread.state = state;
    if (!_setjmp(thread.place)) _longjmp(scheduler, 1);
}

void serve() {
    for (;;) {
        kernel(arguments);
        pause(DONE);
    }
}

// A context is needed only to start on a new stack. Switching by one would take a system call.
void resume(unsigned index) {
    threadIdx.x = index;
    if (_setjmp(scheduler)) return;
    Thread& thread = threads[threadIdx.x];
    if (thread.exists) _longjmp(thread.place, 1);
    thread.exists = true;
    ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = malloc(STACK_BYTES);
    context.uc_stack.ss_size = STACK_BYTES;
    makecontext(&context, serve, 0);
    setcontext(&context);
}

void run_block_with_barriers() {
    for (unsigned k = 0; k < blockDim.x; ++k) threads[k].state = RUNNABLE;
    for (unsigned done = 0; done < blockDim.x;) {
        bool all_wait = true;
        for (unsigned k = 0; k < blockDim.x; ++k) {
            if (threads[k].state != RUNNABLE) continue;
            resume(k);
            done += threads[k].state == DONE;
            all_wait &= threads[k].state != RUNNABLE;
        }
        for (unsigned k = 0; all_wait && k < blockDim.x; ++k)
            if (threads[k].state == AT_BARRIER) threads[k].state = RUNNABLE;
    }
}

}  // namespace

extern "C" void __syncthreads() { pause(AT_BARRIER); }
extern "C" void __syncwarp() { pause(RUNNABLE); }

extern "C" void nocard_launch(
    void (*body)(void**), void** given, unsigned blocks, unsigned per_block, int has_barriers
) {
    kernel = body, arguments = given, gridDim.x = blocks, blockDim.x = per_block;
    for (blockIdx.x = blocks; blockIdx.x-- > 0;) {
        if (has_barriers) run_block_with_barriers();
        else for (threadIdx.x = 0; threadIdx.x < per_block; ++threadIdx.x) body(given);
    }
}
