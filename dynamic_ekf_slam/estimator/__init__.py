"""What the front and every back end agree on."""
