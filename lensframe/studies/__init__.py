"""Work that takes many fits: comparisons, batches and the paper's study."""
