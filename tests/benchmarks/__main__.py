import sys

from tests.benchmarks import arithmetic, packets, planning, rlnc, scale

GROUPS = {
    "arithmetic": arithmetic,
    "packets": packets,
    "planning": planning,
    "rlnc": rlnc,
    "scale": scale,
}

if unknown := set(sys.argv[1:]) - set(GROUPS):
    sys.exit(f"There is no group {min(unknown)!r}. Choose from {', '.join(GROUPS)}.")
print("| What | Ours | Peer | Ratio | Target | Met |\n|---|---|---|---|---|---|")
for name in sys.argv[1:] or GROUPS:
    for figure in GROUPS[name].run():
        print(figure, flush=True)
