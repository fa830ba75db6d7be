"""Frames and fields for other programs: pictures, tables and MATLAB files."""
