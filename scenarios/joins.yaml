# Joins on the Abilene backbone: some hurt through a weak newcomer, some through competition.
version: 1
network:
  defaults: {capacity: OC-192}
  scale: 0.001        # a thousandth of the real capacities, so that seconds simulate quickly
  geographic: true    # positions are [longitude, latitude], and give each link its delay
  positions:
    Seattle: [-122.3, 47.6]
    Sunnyvale: [-122.0, 37.4]
    Los Angeles: [-118.2, 34.1]
    Denver: [-105.0, 39.7]
    Kansas City: [-94.6, 39.1]
    Houston: [-95.4, 29.8]
    Chicago: [-87.6, 41.9]
    Indianapolis: [-86.2, 39.8]
    Atlanta: [-84.4, 33.7]
    Washington: [-77.0, 38.9]
    New York: [-74.0, 40.7]
  links:
    - [Seattle, Sunnyvale]
    - [Seattle, Denver]
    - [Sunnyvale, Los Angeles]
    - [Sunnyvale, Denver]
    - [Los Angeles, Houston]
    - [Denver, Kansas City]
    - [Kansas City, Houston]
    - [Kansas City, Indianapolis]
    - [Houston, Atlanta]
    - [Indianapolis, Chicago]
    - [Indianapolis, Atlanta]
    - [Chicago, New York]
    - [Atlanta, Washington]
    - [Washington, New York]
sessions:
  - {name: video, source: Kansas City, receivers: [Houston]}
simulation: {duration: 12 s}
events:
  - {at: 2 s, join: Seattle}     # it has only two links
  - {at: 4 s, join: New York}    # now the receivers compete for the links' directions
  - at: 6 s                      # a node that is new to the network brings its own link
    join: Boston
    links: [{from: Boston, to: New York, capacity: OC-48, delay: 1.5 ms}]
  - {at: 8 s, leave: Boston}
  - {at: 10 s, move_source: New York}
