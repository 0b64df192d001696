# A link fails and is repaired. Then Seattle is cut off, and comes back.
#
# What was in flight, or was sent in the 50 ms before the new plan took over, is counted as lost.
# That does not fail the verdict.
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
  - {name: video, source: Kansas City, receivers: [Seattle, Atlanta]}
simulation: {duration: 10 s, replan_delay: 50 ms}
events:
  - {at: 2 s, link_down: [Denver, Kansas City]}
  - {at: 4 s, link_up: [Denver, Kansas City]}
  - {at: 6 s, link_down: [Seattle, Denver]}
  - {at: 6 s, link_down: [Seattle, Sunnyvale]}
  - {at: 8 s, link_up: [Seattle, Denver]}
