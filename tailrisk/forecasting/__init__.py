"""Returns to forecasts: cut each history into blocks, compute each block, and label the result."""
