"""The /benu page: HTML and SVG made on the server from what tasks reported and wrote."""
