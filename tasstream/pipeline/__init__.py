"""The stages that a frame passes through, shared by the live service and batch jobs."""
