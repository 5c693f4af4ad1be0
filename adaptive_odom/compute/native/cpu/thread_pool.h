// Threads that share out the chunks of a loop, and sleep between scans.
#pragma once
#include <pthread.h>

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

class Workers {
 public:
  explicit Workers(int threads) {
    for (int i = 1; i < threads; ++i) workers_.emplace_back([this] { serve(); });
  }

  ~Workers() {
    stopping_ = true;
    wake_workers();
    for (std::thread& worker : workers_) worker.join();
  }

  // The caller works too, and so never waits for a thread that has yet to wake.
  void run(int chunks, const std::function<void(int)>& body) {
    body_ = &body;
    unfinished_ = chunks;
    unclaimed_ = chunks;
    if (chunks > 1 && sleepers_ > 0) wake_workers();
    work();
    if (!spin_until([this] { return unfinished_ == 0; })) {
      std::unique_lock<std::mutex> lock(mutex_);
      caller_asleep_ = true;
      finished_.wait(lock, [this] { return unfinished_ == 0; });
      caller_asleep_ = false;
    }
  }

 private:
  // Bridges the steps that Python takes within a scan, which saves a tenth of its time.
  static constexpr std::chrono::microseconds SPIN{600};

  template <class Condition>
  static bool spin_until(Condition condition) {
    const auto deadline = std::chrono::steady_clock::now() + SPIN;
    while (!condition())
      if (std::chrono::steady_clock::now() > deadline) return false;
    return true;
  }

  void wake_workers() {
    {
      std::lock_guard<std::mutex> lock(mutex_);
    }
    posted_.notify_all();
  }

  void work() {
    for (int left = unclaimed_; left > 0;) {
      if (!unclaimed_.compare_exchange_weak(left, left - 1)) continue;
      (*body_)(left - 1);
      if (--unfinished_ == 0 && caller_asleep_) {
        std::lock_guard<std::mutex> lock(mutex_);
        finished_.notify_one();
      }
      left = unclaimed_;
    }
  }

  void serve() {
    const auto wanted = [this] { return unclaimed_ > 0 || stopping_; };
    while (!stopping_) {
      work();
      if (spin_until(wanted)) continue;
      std::unique_lock<std::mutex> lock(mutex_);
      ++sleepers_;
      posted_.wait(lock, wanted);
      --sleepers_;
    }
  }

  const std::function<void(int)>* body_ = nullptr;
  std::atomic<int> unclaimed_{0}, unfinished_{0}, sleepers_{0};
  std::atomic<bool> stopping_{false}, caller_asleep_{false};
  std::mutex mutex_;
  std::condition_variable posted_, finished_;
  std::vector<std::thread> workers_;
};

// A forked child inherits no threads, and locks in whatever state they were. So it must not touch
// its parent's workers, not even to destroy them, and starts its own when it first needs them.
class ThreadPool {
 public:
  explicit ThreadPool(int threads) : threads_(threads) { start(); }

  ~ThreadPool() {
    if (is_inherited()) workers_.release();
  }

  void run(int chunks, const std::function<void(int)>& body) {
    if (is_inherited()) start();
    workers_->run(chunks, body);
  }

 private:
  bool is_inherited() const { return forks_at_start_ != forks_; }

  void start() {
    workers_.release();
    workers_ = std::make_unique<Workers>(threads_);
    forks_at_start_ = forks_;
  }

  static inline int forks_ = 0;  // between the first process and this one
  static inline const int counting_forks_ = pthread_atfork(nullptr, nullptr, [] { ++forks_; });
  const int threads_;
  int forks_at_start_;
  std::unique_ptr<Workers> workers_;
};
