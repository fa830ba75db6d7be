"""Recordings, results, and the files that frames come from and fields go to."""
