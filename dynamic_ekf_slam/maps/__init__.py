"""The map as a tree of Gaussians, and finding oneself in one."""
