// Asking for just one resident block keeps ptxas from spilling registers to fit one more.
extern "C" __global__ void __launch_bounds__(MAX_THREADS, 1)
simulate(const Launch launch, const Scalars scalars, const real* __restrict__ real_tables,
         const integer* __restrict__ integer_tables, const real* __restrict__ more_reals, const integer* __restrict__ more_integers,
         Cell* scratch, double* accumulators, double* tile_sums) {
  const integer lane = threadIdx.x % WARP, warp = threadIdx.x / WARP;
  const unsigned long long first_warp = (unsigned long long)blockIdx.x * (blockDim.x / WARP);
  double* const warp_accumulators = accumulators + (first_warp + warp) * launch.accumulator_count;
  tile_sums += (unsigned long long)blockIdx.x * (OUTPUTS + launch.accumulator_count);
  clear_accumulators(warp_accumulators, launch.accumulator_count);

  // A warp's cells are interleaved, so that it reads and writes them in one piece.
  Cell* const cells = scratch + (first_warp + warp) * launch.scratch_cells * WARP + lane;
  const Path path = locate(launch);
  const bool busy = __any_sync(ALL_LANES, path.counted);
  real outputs[OUTPUTS + 1] = {};
  if (busy) run_path(path, scalars, real_tables, integer_tables, more_reals, more_integers, cells, warp_accumulators, outputs);

  // Outputs pass through shared memory a batch at a time, so that any number of them fits.
  const int BATCH = 128;
  __shared__ double warp_sums[MAX_THREADS / WARP * BATCH];
#pragma unroll
  for (int first = 0; first < OUTPUTS; first += BATCH) {
    const int count = OUTPUTS - first < BATCH ? OUTPUTS - first : BATCH;
    if (first) __syncthreads();
#pragma unroll
    for (int k = 0; k < count; ++k) {
      store_warp_sum(warp_sums + warp * count + k, path.counted ? (double)outputs[first + k] : 0.0);
    }
    __syncthreads();
    sum_warps(tile_sums + first, warp_sums, count);
  }
  if (OUTPUTS == 0) __syncthreads();
  sum_warps(tile_sums + OUTPUTS, accumulators + first_warp * launch.accumulator_count, launch.accumulator_count);
}
