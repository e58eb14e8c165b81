"""Where else could the robot be? The answers, by ids, constellations, scans and positions."""
