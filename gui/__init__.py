"""The window of `gfetlab gui`. It draws charts and calls `gfetlab.app`. Nothing in here is public.

Three processes share the work, so that no fit holds up the Outputs off button, and no stuck window
a measurement: the window itself, the bench's, and one for the analysis.
"""
