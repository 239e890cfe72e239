"""The accuracy benchmarks behind `make benchmarks`."""
