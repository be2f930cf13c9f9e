#include "kernels/base/threads.hpp"

#include <pthread.h>

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>

#include "kernels/base/require.hpp"

namespace neqdmft {
namespace {

// Waking a sleeping thread costs more than a small task, so workers stay awake between the
// kernel calls of one time step.
constexpr auto kStayAwake = std::chrono::microseconds(300);
constexpr int kSpinsBeforeYield = 2000;

std::atomic<int> wanted_threads{1};
thread_local bool alone = false;

template <class Condition>
bool spin_for(const Condition& condition) {
  for (int spin = 0; spin < kSpinsBeforeYield; ++spin)
    if (condition()) return true;
  std::this_thread::yield();
  return false;
}

class Pool {
 public:
  bool try_run(int count, const std::function<void(int)>& task) {
    if (busy_.exchange(true)) return false;
    hire();
    task_ = &task;
    unfinished_ = count;
    unclaimed_ = count;
    if (sleepers_ > 0) {
      const std::lock_guard lock(mutex_);
      wake_.notify_all();
    }
    work();
    while (!spin_for([&] { return unfinished_ == 0; })) continue;
    const std::exception_ptr failure = std::exchange(failure_, nullptr);
    busy_ = false;
    if (failure) std::rethrow_exception(failure);
    return true;
  }

 private:
  void hire() {
    try {
      for (; workers_ + 1 < wanted_threads; ++workers_)
        std::thread([this, rank = workers_ + 1] { serve(rank); }).detach();
    } catch (const std::system_error&) {
      wanted_threads = workers_ + 1;
    }
  }

  void work() {
    int left = unclaimed_;
    while (left > 0) {
      if (!unclaimed_.compare_exchange_weak(left, left - 1)) continue;
      try {
        (*task_)(left - 1);
      } catch (...) {
        const std::lock_guard lock(mutex_);
        failure_ = std::current_exception();
      }
      --unfinished_;
      left = unclaimed_;
    }
  }

  [[noreturn]] void serve(int rank) {
    const auto needed = [&] { return unclaimed_ > 0 && rank < wanted_threads; };
    auto last_work = std::chrono::steady_clock::now();
    for (;;) {
      if (!spin_for(needed)) {
        if (std::chrono::steady_clock::now() - last_work < kStayAwake) continue;
        std::unique_lock lock(mutex_);
        ++sleepers_;
        wake_.wait(lock, needed);
        --sleepers_;
      }
      work();
      last_work = std::chrono::steady_clock::now();
    }
  }

  std::atomic<bool> busy_{false};
  alignas(64) std::atomic<int> unclaimed_{0};
  alignas(64) std::atomic<int> unfinished_{0};
  alignas(64) std::atomic<int> sleepers_{0};
  const std::function<void(int)>* task_ = nullptr;
  std::exception_ptr failure_;
  int workers_ = 0;
  std::mutex mutex_;
  std::condition_variable wake_;
};

// Never destroyed, since its threads are detached. A forked child has none and starts afresh.
Pool& pool() {
  static Pool* instance = [] {
    pthread_atfork(nullptr, nullptr, [] { instance = new Pool; });
    return new Pool;
  }();
  return *instance;
}

}  // namespace

int thread_count() { return alone ? 1 : wanted_threads.load(); }

void work_alone() { alone = true; }

void set_thread_count(int count) {
  require(count >= 1 && count <= 1024, "the number of threads must be from 1 to 1024");
  wanted_threads = count;
}

void parallel_for(int count, const std::function<void(int)>& task) {
  if (count > 1 && thread_count() > 1 && pool().try_run(count, task)) return;
  for (int index = 0; index < count; ++index) task(index);
}

}  // namespace neqdmft
