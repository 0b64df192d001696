"""One triangle, A – B 10, B – C 20 and A – C 2.5 Mbit/s, in every format and with its quirks."""

GRAPHML = """<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="n" for="node" attr.name="label"/><key id="r" for="edge" attr.name="LinkSpeedRaw"/>
<key id="s" for="edge" attr.name="LinkSpeed"/><key id="u" for="edge" attr.name="LinkSpeedUnits"/>
<key id="l" for="edge" attr.name="LinkLabel"/>
<graph edgedefault="undirected">
<node id="0"><data key="n">A</data></node><node id="1"><data key="n">B</data></node>
<node id="2"><data key="n">C</data></node>
<edge source="0" target="1"><data key="r">10000000.0</data><data key="l">1 Gbps</data></edge>
<edge source="1" target="2"><data key="l">2x10Mb/s</data></edge>
<edge source="0" target="2"><data key="s">2.5</data><data key="u">M</data></edge>
</graph></graphml>
"""
GML = """graph [
  Note "brackets ] in [ a string"
  node [ id 0 label "A" Longitude 0 Latitude 0 ]
  node [ id 1 label "&#66;" Longitude 1 Latitude 0 ]
  node [ id 2 label "C" ]
  edge [ source 0 target 1 LinkSpeedRaw 10000000.0 ]
  edge [ source 1 target 2 LinkLabel "20 Mbps leased" ]
  edge [ source 0 target 2 capacity 2.5 ]
]
"""
BRITE = """Topology: ( 3 Nodes, 3 Edges )
Model ( 1 ): 3 1000 100 1 1 2 0.15 0.2 2 10 1024\0

Nodes: (3)
A 1 1 2 2 -1 RT_NODE
B 5 1 2 2 -1 RT_NODE
C 5 4 2 2 -1 RT_NODE

Edges: (3):
0 A B 400 1.5 10.00 -1 -1 E_RT U
1 B C 300 -1 20.00 -1 -1 E_RT U
2 A C 500 2.5 2.50 -1 -1 E_RT U
"""
SNDLIB = """?SNDlib native format; type: network; version: 1.0
# a comment ( with brackets )
META (
  unit = KBITPERSEC
)
NODES (
  A ( 0.0 0.0 )
  B ( 1.0 0.0 )
  C
)
LINKS (
  L1 ( A B ) 10000.00 0 0 0 ( 155.00 1.00 )
  L2 ( B C ) 20000.00 0 0 0 ( )
  L3 ( A C ) 2500.00 0 0 0 ( )
)
"""
_LINK = """<link id='{0}{1}'><source>{0}</source><target>{1}</target>
<preInstalledModule><capacity>{2}</capacity></preInstalledModule></link>"""
SNDLIB_XML = f"""<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network"><networkStructure>
<nodes><node id="A"/><node id="B"/><node id="C"/></nodes>
<links>{_LINK.format("A", "B", 10)}{_LINK.format("B", "C", 20)}{_LINK.format("A", "C", 2.5)}</links>
</networkStructure></network>
"""
REPETITA = """NODES 3
label x y
A 0 0
B 1 0
C 1 1

EDGES 3
label src dest weight bw delay
edge_0 0 1 1 10000 400
edge_1 1 2 1 20000 400
edge_2 0 2 1 2500 400
"""
NODE_LINK = """{"directed": false,
"nodes": [{"id": 0, "name": "A"}, {"id": 1, "name": "B"}, {"id": 2, "name": "C"}],
"edges": [{"source": 0, "target": 1, "capacity": 10, "dist": 200},
{"source": 1, "target": 2, "bandwidth": "20 Mbps"}, {"source": 0, "target": 2, "capacity": 2.5}]}
"""
TABLE = "id,source,target,capacity\n1,A,B,10\n2,B,C,20\n3,A,C,2.5\n"
ROCKETFUEL = "San+Jose,+CA1 Paris2 4.5\nParis2 San+Jose,+CA1 4.5\n"

TRIANGLES = {
    "graphml": GRAPHML,
    "gml": GML,
    "brite": BRITE,
    "sndlib": SNDLIB,
    "sndlib-xml": SNDLIB_XML,
    "repetita": REPETITA,
    "node-link": NODE_LINK,
    "table": TABLE,
}
TRIANGLE = [("A", "B", 10e6), ("B", "C", 20e6), ("A", "C", 2.5e6)]


def links_of(network):
    return [(link.tail, link.head, link.capacity) for link in network.links]
