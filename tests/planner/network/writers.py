"""Networks as other programs and people write them. networkx does the writing where it can.

A network here is a list of (tail, head, Mbit/s), with its nodes numbered from 0.
"""

import io
import json
from collections import Counter
from typing import NamedTuple

import networkx as nx
import openpyxl


class Written(NamedTuple):
    """`name` is what a node's number becomes, and `holds` what a link's figure is read as."""

    write: object
    directed: bool = False
    name: object = "n{}".format
    holds: str | None = "capacity"
    file: str = "network.dat"


def size(links):
    return max(max(a, b) for a, b, _ in links) + 1


def graph(links, kind=nx.Graph, value=int):
    made = kind()
    made.add_edges_from((f"n{a}", f"n{b}", {"capacity": value(c)}) for a, b, c in links)
    return made


def lines(*parts):
    return (
        "\n".join(line for part in parts for line in ([part] if type(part) is str else part)) + "\n"
    )


def rows(form, links, first=0):
    return [form.format(a + first, b + first, c) for a, b, c in links]


def cells(links, directed):
    grid = [[0] * size(links) for _ in range(size(links))]
    for a, b, c in links:
        grid[a][b] = c
        grid[b][a] = grid[b][a] if directed else c
    return grid


def named_matrix(links):
    names = [f"n{n}" for n in range(size(links))]
    return [["", *names], *([n, *row] for n, row in zip(names, cells(links, False), strict=True))]


def workbook(table):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in table:
        book.active.append(row)
    book.save(saved)
    return saved.getvalue()


def netjson(links):
    listed = [
        {"source": f"n{a}", "target": f"n{b}", "cost": 1, "properties": {"bandwidth": f"{c} Mbps"}}
        for a, b, c in links
    ]
    nodes = [{"id": f"n{n}"} for n in range(size(links))]
    return json.dumps({"type": "NetworkGraph", "nodes": nodes, "links": listed}, indent=1)


def router_map(links):
    neighbours = dict.fromkeys(range(size(links)), "")
    for a, b, _ in links:
        neighbours[a] += f"<{b}> "
        neighbours[b] += f"<{a}> "
    return lines(
        f"{node} @Ash,+ZZ + bb\t({near.count('<')}) &1 -> {near}{{-9}} =r{node}.example.net r0"
        for node, near in neighbours.items()
    )


def from_one(number):
    return str(number + 1)


ROUTER = "Ash+Vale,+ZZ{}"
FORMATS = {
    "graphml": Written(lambda e: lines(nx.generate_graphml(graph(e, nx.DiGraph))), True),
    "gexf": Written(lambda e: lines(nx.generate_gexf(graph(e)))),
    "gml": Written(lambda e: lines(nx.generate_gml(graph(e, nx.DiGraph))), True),
    "node-link": Written(lambda e: json.dumps(nx.node_link_data(graph(e), edges="links"))),
    "cytoscape": Written(lambda e: json.dumps(nx.cytoscape_data(graph(e, nx.DiGraph))), True),
    "netjson": Written(netjson),
    "pajek": Written(lambda e: lines(nx.generate_pajek(graph(e, nx.DiGraph, str))), True),
    "edgelist": Written(lambda e: lines(nx.generate_edgelist(graph(e)))),
    "dot": Written(lambda e: lines("graph g {", rows('n{} -- n{} [label="{} Mbps"]', e), "}")),
    "dimacs": Written(
        lambda e: lines(
            "c made up", f"p max {size(e)} {len(e)}", "n 1 s", rows("a {} {} {}", e, 1)
        ),
        True,
        from_one,
    ),
    "steinlib": Written(
        lambda e: lines(
            "33D32945 STP File\nSECTION Graph",
            f"Nodes {size(e)}\nEdges {len(e)}",
            rows("E {} {} {}", e, 1),
            "END\nSECTION Terminals\nTerminals 1\nT 1\nEND\nEOF",
        ),
        name=from_one,
        holds="cost",
    ),
    "inet": Written(
        lambda e: lines(
            f"{size(e)} {len(e)}",
            (f"{n}\t{n * 37 % 101}\t{n * 53 % 103}" for n in range(size(e))),
            rows("{}\t{}\t{}", e),
        ),
        name=str,
        holds=None,
    ),
    "caida": Written(lambda e: lines("# made up", rows("{}|{}|-1|bgp", e)), name=str, holds=None),
    "rocketfuel": Written(
        lambda e: lines(rows(f"{ROUTER} {ROUTER} {{}}", e)), True, ROUTER.format, None
    ),
    "rocketfuel-latencies": Written(
        lambda e: lines(rows(f"{ROUTER} {ROUTER} {{}}", e)),
        True,
        ROUTER.format,
        "delay",
        "latencies.intra",
    ),
    "rocketfuel-map": Written(router_map, name=str, holds=None),
    "brite": Written(
        lambda e: lines(
            f"Topology: ( {size(e)} Nodes, {len(e)} Edges )\n\nNodes: ({size(e)})",
            (f"{n} 1 1 2 2 -1 RT_NODE" for n in range(size(e))),
            f"Edges: ({len(e)}):",
            rows("0 {} {} 1 1 {} -1 -1 E_RT U", e),
        ),
        name=str,
    ),
    "repetita": Written(
        lambda e: lines(
            f"NODES {size(e)}\nlabel x y",
            (f"n{n} 0 0" for n in range(size(e))),
            f"EDGES {len(e)}\nlabel src dest weight bw delay",
            rows("e {} {} 1 {}000 900", e),
        ),
        True,
    ),
    "sndlib": Written(
        lambda e: lines(
            "?SNDlib native format\nNODES (",
            (f"n{n}" for n in range(size(e))),
            ")\nLINKS (",
            rows("L ( n{} n{} ) {} 0 0 0 ( )", e),
            ")",
        )
    ),
    "matrix": Written(lambda e: lines(" ".join(map(str, r)) for r in cells(e, True)), True, str),
    "named-matrix": Written(lambda e: lines(";".join(map(str, r)) for r in named_matrix(e))),
    "matrix-workbook": Written(lambda e: workbook(named_matrix(e))),
    "table": Written(lambda e: lines("from,to,capacity", rows("n{},n{},{}", e))),
    "workbook": Written(
        lambda e: workbook([["from", "to", "capacity"], *([f"n{a}", f"n{b}", c] for a, b, c in e)])
    ),
}


def tally(links, directed):
    """Links in a form that compares, whatever their order."""
    return Counter((*(ends if directed else sorted(ends)), figure) for *ends, figure in links)
