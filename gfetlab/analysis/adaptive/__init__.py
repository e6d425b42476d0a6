"""The level from a short record: the whole spectrum is used, once its shape has been tested."""
