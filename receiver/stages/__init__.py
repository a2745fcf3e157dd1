"""The stages that the pipeline joins."""
