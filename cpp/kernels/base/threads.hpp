// One pool of threads for all kernels. OpenMP would not survive a fork, nor come with every
// compiler.
#pragma once

#include <functional>

namespace neqdmft {

int thread_count();
void set_thread_count(int count);
// From now on the calling thread runs its tasks itself, as suits one of several such callers.
void work_alone();

// Runs task(0), ..., task(count - 1), each on whichever thread is free, the caller's included.
// Inside a task, or while another caller has the pool, they run in turn.
void parallel_for(int count, const std::function<void(int)>& task);

}  // namespace neqdmft
