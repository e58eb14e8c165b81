# Nav2's costmaps and collision monitor, for dynamic_ekf_slam with detectors alone.
# There is no occupancy grid, so the global costmap rolls, and knows only the objects.
# nav2.launch.py lays this over Nav2's own parameter file, or yours.

global_costmap:
  global_costmap:
    ros__parameters:
      rolling_window: true
      width: 40
      height: 40
      resolution: 0.1
      use_maximum: true
      trinary_costmap: false  # or a prediction would count as free
      track_unknown_space: false
      plugins: [object_layer, inflation_layer]
      object_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_topic: /dynamic_ekf_slam/object_grid
        map_subscribe_transient_local: true

local_costmap:
  local_costmap:
    ros__parameters:
      use_maximum: true
      trinary_costmap: false
      plugins: [object_layer, inflation_layer]
      object_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_topic: /dynamic_ekf_slam/object_grid
        map_subscribe_transient_local: true

collision_monitor:
  ros__parameters:
    base_frame_id: base_link
    FootprintApproach:
      footprint_topic: local_costmap/published_footprint
    observation_sources: [objects]
    objects:
      type: pointcloud
      topic: /dynamic_ekf_slam/object_cloud
      min_height: 0.05
      max_height: 2.0
      enabled: true
