"""One reader for each topology format. Each gives a `Sketch`, which `completion` makes whole."""
