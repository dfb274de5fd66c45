# `make bench` measures the rows in ROWS, by default all, and prints the table of all results in
# build/bench. `make bench-docs` puts those results in place of the same rows in the docs.
.PHONY: bench bench-docs bench-table bench-programs

bench:
	@$(SETUP) build lab test peers vm bench
	@+$(PARALLEL_MAKE) bench-programs
	@mkdir -p $(BUILD)/bench
	@$(AS_ROOT) REPEATS=$(REPEATS) STABILITY_SECONDS=$(STABILITY_SECONDS) tests/bench/run $(ROWS); \
		status=$$?; tests/bench/report $(BUILD)/bench && exit $$status

bench-table:
	@tests/bench/report

bench-docs:
	@tests/bench/report --docs $(BUILD)/bench

.SECONDEXPANSION:
bench-programs: lab $$(BENCH_PROGRAMS)
