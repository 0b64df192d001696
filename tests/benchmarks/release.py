"""Each method's speed, memory and first run, beside those of the latest release. It needs git.

The two take turns, so that they meet the same noise, and times are the processor's.
"""

import json
import os
import resource
import shutil
import subprocess
import sys
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.benchmarks.measuring import Figure, skipped
from tests.support import REFERENCE, ROOT

RELEASE, ROUNDS = "1916c18", 9
RELAY = str(ROOT / "tests" / "radio" / "relay.yaml")
# It uses only what every release has. A line in is a scenario, and a line out is its figures.
WORKER = """
import json, sys, time, sim
for line in sys.stdin:
    scenario, started = sim.load_scenario(*json.loads(line)), time.process_time()
    hops = sim.simulate(scenario).packet_hops
    speed = hops / (time.process_time() - started)
    peak = next(each for each in open("/proc/self/status") if each.startswith("VmHWM"))
    print(json.dumps([speed / 1e6, int(peak.split()[1]) / 1000]), flush=True)
"""


def chain(method, duration, loss=0.05):
    """Ten links of 10 Mbit/s and 1 ms."""
    links = [[f"n{a}", f"n{b}"] for a, b in pairwise(range(11))]
    network = {"links": links, "defaults": {"capacity": 10, "delay": "1 ms", "loss": loss}}
    scenario = {"network": network, "sessions": [{"source": "n0", "receivers": ["n10"]}]}
    return scenario, {"coding.method": method, "simulation.duration": duration}


def on(name, method, duration, loss=0.05):
    keys = {"coding.method": method, "simulation.duration": duration}
    return str(REFERENCE / f"{name}.yaml"), keys | {
        "network.defaults": {"delay": "1 ms", "loss": loss}
    }


# Each with the least ratio of speeds.
CASES = {
    "planned, chain": (chain("auto", 300, loss=0), 0.9),
    "planned, butterfly": (on("butterfly", "auto", 2000, loss=0), 0.9),
    "planned, mesh": (on("mesh-30", "auto", 60, loss=0), 0.9),
    "erasure, chain": (
        (chain("auto", 80, 0.001)[0], {"coding.redundancy": "auto", "simulation.duration": 80}),
        0.9,
    ),
    "arq, chain": (chain("arq", 80), 0.9),
    "sliding-window, chain": (chain("sliding-window", 80), 0.9),
    "sliding-window, mesh": (on("mesh-30", "sliding-window", 20), 0.9),
    "rlnc, lossless mesh": (on("mesh-30", "rlnc", 20, loss=0), 0.9),
    "rlnc, chain": (chain("rlnc", 30), 1.3),
    "rlnc, mesh": (on("mesh-30", "rlnc", 12), 1.3),
    "gossip, chain": (chain("gossip", 20), 1.3),
    "gossip, mesh": (on("mesh-30", "gossip", 2), 1.3),
    "gossip, block": (("block", {}), 1.3),
    "gossip-erasure, mesh": (on("mesh-30", "gossip-erasure", 1), 0.9),
    "flood, mesh": (on("mesh-30", "flood", 8), 0.9),
    "rlnc, radio": ((RELAY, {"simulation.duration": 3000}), 0.9),
    "arq, radio": ((RELAY, {"simulation.duration": 6000, "coding.method": "arq"}), 0.9),
}


def environment(**more):
    return {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"} | more


def in_turns(trees, scenario, rounds):
    """For each tree, the best speed in million packet-hops a second, and the peak in MB."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        command, found = [sys.executable, "-c", WORKER], [[] for _ in trees]
        workers = [subprocess.Popen(command, cwd=t, env=environment(), **pipes) for t in trees]
        for worker, own in [*zip(map(stack.enter_context, workers), found, strict=True)] * rounds:
            print(json.dumps(scenario), file=worker.stdin, flush=True)
            own.append(json.loads(worker.stdout.readline()))
    return [(max(speed for speed, _ in own), own[0][1]) for own in found]


def speeds(trees, names=CASES):
    for name in names:
        scenario, least = CASES[name]
        in_turns(trees, scenario, 1)  # which compiles
        (ours, our_peak), (theirs, their_peak) = in_turns(trees, scenario, ROUNDS)
        yield Figure(f"Packet-hops: {name}", "M/s", ours, theirs, least)
        yield Figure(f"Memory: {name}", "MB", our_peak, their_peak, most=1)


def seconds(tree, cache, *arguments):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    own, command = environment(NUMBA_CACHE_DIR=str(cache)), [sys.executable, "-m", "codedflow"]
    subprocess.run(
        [*command, "run", *arguments], cwd=tree, env=own, capture_output=True, check=True
    )
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def first_runs(trees, scratch, rounds=3):
    """The butterfly with an empty cache, and each other example after the butterfly alone."""
    for example in ("butterfly", "lossy", "satellite", "radio", "block"):
        times = [[] for _ in trees]
        for number in [*range(len(trees))] * rounds:
            cache, first = scratch / f"{example}-{number}", example == "butterfly"
            shutil.rmtree(cache, ignore_errors=True)
            if not first:
                shutil.copytree(scratch / f"butterfly-{number}", cache)
            times[number].append(seconds(trees[number], cache, example))
        yield Figure(f"The first `run {example}`", "s", *map(min, times), most=1 if first else 0.5)


def run():
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        yield skipped("The latest release", "run this in a whole clone")
        return
    with TemporaryDirectory() as scratch:
        subprocess.run(["tar", "-x", "-C", scratch], input=archive.stdout, check=True)
        yield from speeds([ROOT, scratch])
        yield from first_runs([ROOT, scratch], Path(scratch))
