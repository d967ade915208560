// A block runs one tile of paths, a path a thread, and writes one row of sums. Every sum is in float64 and in an
// order that the paths' numbers fix, so the digits depend on neither the launch nor the device's timing.

#define WARP 32u
#define ALL_LANES 0xffffffffu

struct Launch {
  integer group, part, tile;  // where the first block is: a group, a piece of it, a tile of that
  integer tiles_per_piece, pieces_per_group, piece_size, group_size;
  integer scratch_cells, accumulator_count;
};

struct Path {
  integer group, member;
  bool counted;  // false for the threads that fill a piece's last warp
};

union Cell {
  real as_real;
  integer as_integer;
};

INLINE Path locate(const Launch& launch) {
  const integer tile = launch.tile + blockIdx.x;
  const integer part = launch.part + tile / launch.tiles_per_piece;
  const integer first = part % launch.pieces_per_group * launch.piece_size;
  const integer left = launch.group_size - first, size = left < launch.piece_size ? left : launch.piece_size;
  const unsigned long long offset = (unsigned long long)(tile % launch.tiles_per_piece) * blockDim.x + threadIdx.x;
  const bool counted = offset < size;
  return Path{launch.group + part / launch.pieces_per_group, first + (counted ? (integer)offset : 0u), counted};
}

// Lane 0 gets the sum.
INLINE double warp_sum(double x) {
#pragma unroll
  for (integer gap = WARP / 2; gap; gap /= 2) x += __shfl_down_sync(ALL_LANES, x, gap);
  return x;
}

// Inlined for each of a hundred outputs, it would take seconds to compile.
__device__ __noinline__ void store_warp_sum(double* slot, double x) {
  x = warp_sum(x);
  if (threadIdx.x % WARP == 0) *slot = x;
}

// Each warp has its own row of accumulators, which spares atomics and their unpredictable order.
INLINE void clear_accumulators(double* row, integer count) {
#pragma unroll 1
  for (integer slot = threadIdx.x % WARP; slot < count; slot += WARP) row[slot] = 0.0;
  __syncwarp();
}

INLINE void accumulator_together(double* row, integer slot, double amount) {
  amount = warp_sum(amount);
  if (threadIdx.x % WARP == 0) row[slot] += amount;
  __syncwarp();
}

// The lanes that share a slot form a linked list. Pointer jumping sums all the lists at once, each into its head.
INLINE void accumulator_apart(double* row, integer slot, double amount) {
  const integer lane = threadIdx.x % WARP, peers = __match_any_sync(ALL_LANES, slot);
  int next = __ffs(peers & (0xfffffffeu << lane)) - 1;
#pragma unroll
  for (integer reach = 1; reach < WARP; reach *= 2) {
    const double more = __shfl_sync(ALL_LANES, amount, next & 31);
    const int after = __shfl_sync(ALL_LANES, next, next & 31);
    if (next >= 0) amount += more, next = after;
  }
  if (__ffs(peers) - 1 == (int)lane) row[slot] += amount;
  __syncwarp();
}

// `warp_sums` has a row of `count` sums for each warp of the block.
INLINE void sum_warps(double* tile_sums, const double* warp_sums, integer count) {
#pragma unroll 1
  for (integer column = threadIdx.x; column < count; column += blockDim.x) {
    double sum = 0.0;
#pragma unroll 1
    for (integer warp = 0; warp < blockDim.x / WARP; ++warp) sum += warp_sums[warp * count + column];
    tile_sums[column] = sum;
  }
}
