"""One small network, written in every format."""

from placement.model.network import Node
from placement.networks.topology import Span

NODES = (Node("Zürich", 47.37, 8.54), Node("007", 46.95, 7.45), Node("Chur", 46.85, 9.53))
# Two parallel links join Zürich and 007. The link to Chur has no capacity, and Chur has a loop.
SPANS = (Span("007", "Chur"), Span("007", "Zürich", 3500), Span("Chur", "007"), Span("Zürich", "007", 3500))

GML = """Creator "by hand"
graph [
  # a comment [
  node [ id 0 label "Z&#252;rich" Latitude 47.37 Longitude 8.54 graphics [ x 1 y 2 ] ]
  node [ id 1 label "007" Latitude 46.95 Longitude 7.45 ]
  node [ id 2 label "Chur" Latitude 46.85 Longitude 9.53 ]
  edge [ source 0 target 1 LinkSpeed "1" LinkSpeedUnits "G" LinkSpeedRaw 1e9 ]
  edge [ source 1 target 0 LinkSpeed "2.5" LinkSpeedUnits "G" ]
  edge [ source 1 target 2 LinkLabel "Dark Blue" ]
  edge [ source 2 target 2 ]
]
"""

GRAPHML = """<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="n" for="node" attr.name="label"/>
  <key id="y" for="node" attr.name="Latitude"/>
  <key id="x" for="node" attr.name="Longitude"><default>7.45</default></key>
  <key id="s" for="edge" attr.name="LinkSpeedRaw"/>
  <graph edgedefault="undirected">
    <node id="0"><data key="n">Zürich</data><data key="y">47.37</data><data key="x">8.54</data></node>
    <node id="007"><data key="y">46.95</data></node>
    <node id="2"><data key="n">Chur</data><data key="y">46.85</data><data key="x">9.53</data></node>
    <edge source="0" target="007"><data key="s">1000000000.0</data></edge>
    <edge source="007" target="0"><data key="s">2.5e9</data></edge>
    <edge source="007" target="2"/>
    <edge source="2" target="2"/>
  </graph>
</graphml>
"""

SNDLIB_TEXT = """?SNDlib native format; type: network; version: 1.0
META (
  unit = GBITPERSEC
)
NODES (
  Zürich ( 8.54 47.37 )
  007 (7.45 46.95) () ()  # the capital
  Chur ( 9.53 46.85 )
)
LINKS (
  L1 ( Zürich 007 ) 1.00 0.00 0.00 0.00 ( 40.00 3.00 )
  L2 ( Zürich 007 ) 2.50 0.00 0.00 0.00 ( )
  L3 ( 007 Chur ) 0.00 0.00 0.00 0.00 ( 10.00 1.00 40.00 3.00 )
  L4 ( Chur Chur ) 0.00 0.00 0.00 0.00 ( )
)
DEMANDS (
  D1 ( Zürich Chur ) 1 5.00 UNLIMITED
)
ADMISSIBLE_PATHS (
  D1 (
    P1 ( L1 L3 )
  )
)
"""

SNDLIB_XML = """<?xml version="1.0" encoding="utf-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="Zürich"><coordinates><x>8.54</x><y>47.37</y></coordinates></node>
   <node id="007"><coordinates><x>7.45</x><y>46.95</y></coordinates></node>
   <node id="Chur"><coordinates><x>9.53</x><y>46.85</y></coordinates></node>
  </nodes>
  <links>
   <link id="L1"><source>Zürich</source><target>007</target>
    <preInstalledModule><capacity>1000.0</capacity><cost>0.0</cost></preInstalledModule></link>
   <link id="L2"><source>Zürich</source><target>007</target>
    <preInstalledModule><capacity>2500.0</capacity><cost>0.0</cost></preInstalledModule></link>
   <link id="L3"><source>007</source><target>Chur</target>
    <additionalModules><addModule><capacity>40.0</capacity><cost>3.0</cost></addModule></additionalModules></link>
   <link id="L4"><source>Chur</source><target>Chur</target></link>
  </links>
 </networkStructure>
</network>
"""

NODE_LINK = """{"directed": false, "multigraph": true, "graph": {},
 "nodes": [{"id": 0, "name": "Zürich", "pos": [8.54, 47.37]}, {"id": "007", "lat": 46.95, "lon": 7.45},
           {"id": 2, "name": "Chur", "pos": [9.53, 46.85]}],
 "edges": [{"source": 0, "target": "007", "capacity": 1000}, {"source": "007", "target": 0, "bandwidth": "2.5 Gbps"},
           {"source": "007", "target": 2, "capacity": null}, {"source": 2, "target": 2}]}
"""

EDGE_LIST = "source,target,capacity\nZürich,007,1000\nZürich,007,2500\n007,Chur,\nChur,Chur,\n"

OWN_FORM = """format: 1
nodes: [{id: a, lat: 52.3, lon: 10.5}, {id: 007}, {id: dc, transit: false}]
links:
  - {source: a, target: 007, capacity: 500, delay: 0.2}
  - {source: a, target: dc, capacity: null, delay: 4}
  - {source: dc, target: 007}
servers:
  - {id: big, node: a, capacity: {cpu: 100, memory: 8}, functions: [fw]}
  - {id: dc/0, node: dc, capacity: null, cloud: true}
"""

SAMPLES = {
    "gml": GML, "graphml": GRAPHML, "sndlib_text": SNDLIB_TEXT, "sndlib_xml": SNDLIB_XML, "node_link": NODE_LINK,
    "edge_list": EDGE_LIST,
}  # fmt: skip
