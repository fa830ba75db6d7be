"""The staleness rule, which lives in `tasstream.pipeline.freshness`."""

from tasstream.pipeline.freshness import SERVICE_SILENT_S, Freshness

__all__ = ["SERVICE_SILENT_S", "Freshness"]
