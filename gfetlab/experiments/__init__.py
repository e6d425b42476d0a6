"""Each kind of analysis: it takes a `Dataset` through numerical code, and gives a `Result`."""
