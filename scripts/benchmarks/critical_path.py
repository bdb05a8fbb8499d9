"""Real runs on more ranks than there are cores, measured by their critical path.

    python scripts/benchmarks/critical_path.py --drifting 12
    python scripts/benchmarks/critical_path.py --drifting 8 --whole-numbers --gap 0.045
    python scripts/benchmarks/critical_path.py --ranks 1,2 solve paper --method benders

Each rank has a clock that runs with the CPU time of its work. At a collective call, the ranks that
take part set theirs to the latest among them. The last clock at the end is the critical path: the
time of the run if each rank had a core, and MPI started and sent its messages in no time. Where
each rank does have a core, the wall clock checks it.

A time limit is on the wall clock, and would cut the work of ranks that share a core. So give a gap.

The runs in docs/performance.md were made at different times. The work of all ranks rose from 365 s
on one rank to 556 s on 32, partly with the machine's own speed. In whole numbers it rose from 173 s
to 401 s, because 32 ranks solve more MILPs before they look at the gap.
"""

import argparse
import json
import sys
import tempfile
from collections import deque
from pathlib import Path

from races import WHOLE_NUMBER_RULES, drifting, flags, last_json
from timing import hardware, header, measure, megabytes, row

RANK_LOG = Path(__file__).resolve().parent / "rank_log.py"


def critical_path(logs):
    """A rank's log has, for each of its collective calls, its work so far and the call's ranks."""
    queues, waited = [deque(log) for log in logs], [0.0] * len(logs)
    moved, path = True, 0.0
    while moved:
        moved = False
        for queue in queues:
            while queue and all(queues[r] and queues[r][0][1] == queue[0][1] for r in queue[0][1]):
                work = {rank: queues[rank].popleft()[0] for rank in queue[0][1]}
                latest = max(work[rank] + waited[rank] for rank in work)
                for rank in work:
                    waited[rank] = latest - work[rank]
                moved, path = True, max(path, latest)
    if any(queues):
        raise ValueError("The ranks' logs disagree on the order of their collective calls.")
    return path


def table(command, counts, seconds):
    header(
        *("Ranks", "Critical path", "Speed-up", "Imports", "Work of all ranks", "Wall clock"),
        *("Iterations", "Gap", "Value", "MB a rank"),
    )
    first = None
    for count in counts:
        with tempfile.TemporaryDirectory() as folder:
            run = measure(RANK_LOG, folder, *command, "--json", ranks=count, seconds=seconds)
            logs = [json.loads(Path(folder, f"{rank}.json").read_text()) for rank in range(count)]
        path, result = critical_path([log["steps"] for log in logs]), last_json(run.out)
        first = first or path
        imports = max(log["imports"] for log in logs)
        work = sum(log["steps"][-1][0] for log in logs)
        row(
            *(count, f"{path:.2f} s", f"{first / path:.2f}", f"{imports:.2f} s", f"{work:.1f} s"),
            *(f"{run.seconds:.2f} s", result["iterations"], f"{result['gap']:.3%}"),
            f"{result['objective']:,.0f}",
            f"{megabytes(max(log['peak'] for log in logs)):,.0f}",
        )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__,
        formatter_class=argparse.RawTextHelpFormatter,
        epilog="Other arguments are the command, or with --drifting further options of `solve`.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "--ranks",
        type=lambda text: [int(count) for count in text.split(",")],
        default="1,2,4,16,32",
        help="speed-ups are against the first (default %(default)s)",
    )
    parser.add_argument("--drifting", type=int, metavar="T", help="PH on the drifting tree")
    parser.add_argument("--whole-numbers", action="store_true", help="with packs and order costs")
    parser.add_argument("--timeout", type=float, default=3600, help="seconds until a run is killed")
    args, command = parser.parse_known_args()
    if not args.drifting and command[:1] != ["solve"]:
        parser.error("give --drifting T, or a command that starts with `solve`.")
    if any(word.startswith("--time-limit") for word in command):
        print("With a time limit, ranks that share a core do less work.", file=sys.stderr)
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        if args.drifting:
            case = drifting(args.drifting, folder)
            command = ["solve", *case, "--method", "ph", "--no-rounding", *command]
        if args.whole_numbers:
            command += flags(WHOLE_NUMBER_RULES)
        table(command, args.ranks, args.timeout)


if __name__ == "__main__":
    main()
