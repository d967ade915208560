// Control flow that the compiler would not choose by itself.

#define ALWAYS_INLINE __attribute__((always_inline))

// ptxas turns a short branch into predicated instructions, which are issued even when the branch is not taken.
// It leaves alone one that holds a call.
__device__ __noinline__ void keep_branch() { asm volatile(""); }

// `#pragma unroll` gives up on a loop that holds a call. A path that `has_ended` gains nothing from more iterations.
template <integer ITERATIONS, class Iteration, class Test>
INLINE void repeat_unrolled(const integer count, const Iteration iteration, const Test has_ended) {
  const integer whole = count / ITERATIONS * ITERATIONS;
#pragma unroll 1
  for (integer first = 0u; first < whole; first += ITERATIONS) {
#pragma unroll
    for (integer k = 0u; k < ITERATIONS; ++k) iteration(first + k);
    if (has_ended()) return;
  }
#pragma unroll 1
  for (integer index = whole; index < count; ++index) iteration(index);
}
