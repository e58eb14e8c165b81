"""Who is who: pairing detections with what is known, and starting and ending what is not."""
