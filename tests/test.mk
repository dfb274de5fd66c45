# The commands that a user types. Each installs what it needs first, and then starts a second make,
# since this one may have been read before there was a compiler.
SETUP := tests/lab/setup
PARALLEL_MAKE = $(MAKE) --no-print-directory -s $(if $(filter -j%,$(MAKEFLAGS)),,-j$$(nproc))
AS_ROOT = $(if $(filter 0,$(shell id -u)),,sudo) env LAB_BUILD=$(abspath $(BUILD))

# Make targets that count as one test each. QUICK_BUILDS is what they need built.
QUICK_CHECKS = $(filter sim-quick fuzz,\
	$(shell sed -n 's/^\([a-z-]*\):.*/\1/p' $(filter %.mk,$(MAKEFILE_LIST))))
TESTS ?= $(QUICK_CHECKS) $(UNIT_TESTS) $(BPF_TESTS) $(sort $(wildcard tests/scenarios/*.bats))

.PHONY: demo test test-slow test-programs

demo:
	@$(SETUP) build lab
	@+$(PARALLEL_MAKE) lab
	@$(AS_ROOT) tests/lab/demo

test-slow: SLOW := 1
test test-slow:
	@$(SETUP) build lab test peers vm package $(if $(SLOW),shipped)
	@+$(PARALLEL_MAKE) test-programs $(if $(SLOW),$(SLOW_BUILDS))
	@$(AS_ROOT) CI=$(CI) JOBS=$(JOBS) SLOW=$(SLOW) tests/run $(TESTS)

# Other files add to these variables after this one is read.
.SECONDEXPANSION:
test-programs: lab $$(filter $(BUILD)/%,$$(TESTS)) $$(QUICK_BUILDS)
