"""The replay node, and the demo that runs it beside the SLAM node."""
