"""What the pipeline and every back end agree on."""
