"""The paper's figures from our own runs. Each module has `make(output, full)`; see docs/results.md."""
