"""How much of a desk's requests is outside kernels, warm and at a spot that has moved, and how often they wait."""

from greekfire.app.qualification.desk import desk_workloads, timed
from greekfire.core.backend import find_backend


def main() -> None:
    print("| request | seconds | outside kernels | runs of kernels |\n|---|---|---|---|")
    for workload in desk_workloads():
        timing = timed(workload)
        host = f"{(timing.seconds - timing.backend_seconds) * 1e3:,.0f} ms, {timing.host_share:.1%}"
        print(f"| {workload.name} | {timing.seconds:.2f} | {host} | {timing.runs} |", flush=True)
    print(f"\nHardware: {find_backend('auto').device}.")


if __name__ == "__main__":
    main()
