"""The live service: a source, stages and sinks for each plane, put together by one builder."""
