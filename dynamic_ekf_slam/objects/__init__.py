"""The tracker of moving objects. `Tracker` is its interface, and `Host` what it needs in turn."""
