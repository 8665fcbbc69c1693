"""One reader for each topology format. Each fills a `RawNetwork` with what its file says."""
