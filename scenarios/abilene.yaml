# Internet2's Abilene backbone of eleven cities, with every link taken as OC-192.
#
# Its links were full-duplex. Here the directions share the capacity, as in the paper; add
# `--duplex full` to see what that changes.
version: 1
network:
  defaults: {capacity: OC-192}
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
  - {name: video, source: Kansas City, receivers: [Sunnyvale, Atlanta, Indianapolis]}
