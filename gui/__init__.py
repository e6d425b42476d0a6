"""The window of `gfetlab gui`. Nothing in here is public.

Three processes share the work, so that no fit holds up the Outputs off button, and no stuck window
a measurement: the window itself, the bench (`bench_host`) and the analyst (`content`).
"""
