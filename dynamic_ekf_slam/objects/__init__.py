"""Moving objects as rigid bodies in the state of the best hypothesis."""
